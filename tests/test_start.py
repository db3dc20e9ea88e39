"""`start.py` hands each command to the right program."""

import pytest

import start


@pytest.fixture
def done(monkeypatch):
    steps = []
    monkeypatch.setattr(start, "set_up_python", steps.append)
    for name in ("call", "become"):
        monkeypatch.setattr(start, name, lambda command, *_: steps.append(command) or 0)
    return steps


def test_check_with_options_is_the_bench_check(done):
    arguments = ["check", "--cell", "li-ion-18650", "--channel", "Left"]
    start.main(arguments)
    assert done == ["neware", [start.PYTHON, "-P", "-m", "cellbench", *arguments]]


def test_check_alone_checks_the_code(done):
    start.main(["check"])
    assert [str(start.SCRIPTS / "mypy")] in done
