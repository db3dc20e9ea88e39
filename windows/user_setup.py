"""Run by the installer with the installed Python: `user_setup.py add` or `user_setup.py remove`.

NSIS cuts strings at 1,024 characters, and so must not edit the user's PATH itself.
"""

import ctypes
import os
import sys
import winreg
from contextlib import suppress
from pathlib import Path

assert sys.platform == "win32"

RUNTIME = Path(__file__).absolute().parent
BIN = str(RUNTIME.parent / "bin")


def set_on_path(wanted: bool) -> None:
    with winreg.CreateKey(winreg.HKEY_CURRENT_USER, "Environment") as key:
        try:
            before, kind = winreg.QueryValueEx(key, "Path")
        except FileNotFoundError:
            before, kind = "", winreg.REG_EXPAND_SZ
        folders = before.split(";") if before else []
        # A copy that was installed earlier in another folder would come first, and answer to `cellbench`.
        after = [folder for folder in folders if not (_is_own(folder) or (wanted and _is_of_a_copy(folder)))]
        after += [BIN] * wanted
        if sorted(after) != sorted(folders):
            winreg.SetValueEx(key, "Path", 0, kind, ";".join(after))
    all_windows, setting_change, abort_if_hung = ctypes.c_void_p(0xFFFF), 0x1A, 2
    ctypes.windll.user32.SendMessageTimeoutW(
        all_windows, setting_change, None, "Environment", abort_if_hung, 2000, None
    )


def _is_own(folder: str) -> bool:
    return os.path.normcase(folder) == os.path.normcase(BIN)


def _is_of_a_copy(folder: str) -> bool:
    uninstaller = Path(folder).parent / "uninstall-cellbench.exe"
    return Path(folder).name == "bin" and os.path.isfile(uninstaller)  # noqa: PTH113 (pathlib raises on a dead share)


def remove_what_starts_this_copy() -> None:
    """The sign-in commands and the desktop launcher that it made. Those of another copy stay."""
    import platformdirs

    from cellbench.windows import run_once

    with suppress(OSError), winreg.OpenKey(winreg.HKEY_CURRENT_USER, run_once.KEY) as key:
        for name, command, _ in [winreg.EnumValue(key, index) for index in range(winreg.QueryInfoKey(key)[1])]:
            if os.path.normcase(RUNTIME) in os.path.normcase(str(command)):
                run_once.remove(name)
    with suppress(OSError):
        launcher = platformdirs.user_desktop_path() / "cellbench.lnk"
        if str(RUNTIME).encode("utf-16-le") in launcher.read_bytes():
            launcher.unlink()


if __name__ == "__main__":
    set_on_path(sys.argv[1] == "add")
    if sys.argv[1] == "remove":
        remove_what_starts_this_copy()
