from cellbench.cli.common import emit, subcommand


@subcommand("cellbench launcher")
def command(as_json: bool) -> None:
    """Add a desktop launcher for the window."""
    from cellbench.storage.launcher import add_launcher

    path = add_launcher()
    emit(as_json, {"file": path}, [f"Added the launcher {path}"])
