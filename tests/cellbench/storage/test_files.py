import sys
from pathlib import PurePosixPath, PureWindowsPath

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cellbench.storage.files import safe_name, with_retry, write_atomic
from cellbench.storage.launcher import add_launcher
from estimation.errors import InputError


@given(st.text())
@example("../x")
@example("NUL.txt")
@example("C:\\x")
def test_any_text_makes_one_harmless_file_name(text):
    name = safe_name(text)
    assert PureWindowsPath(name).name == PurePosixPath(name).name == name
    assert name[0] not in ".-=+" and not set(name) & set('<>:"|?*\0') and len(name.encode()) <= 81
    assert name.split(".")[0].upper() not in {"NUL", "CON", "COM1"}


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(InputError, match="No space"), write_atomic(tmp_path / "a.csv") as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


def test_an_input_is_not_replaced_under_another_spelling(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "a.csv").write_text("old")
    with (
        pytest.raises(InputError, match="also an input"),
        write_atomic(tmp_path / "sub/../a.csv", [tmp_path / "a.csv"]),
    ):
        pass


def test_a_refused_rename_is_tried_again():
    refusals = [PermissionError(), PermissionError()]

    def rename():
        if refusals:
            raise refusals.pop()
        return "renamed"

    assert with_retry(rename, timeout_s=60) == "renamed"


@pytest.mark.skipif(sys.platform != "linux", reason="desktop entries are Linux's")
def test_the_launcher_starts_this_python(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.setattr(sys, "executable", "/opt/my tools/100%/python")
    assert add_launcher() == tmp_path / "applications" / "cellbench.desktop"
    assert 'Exec="/opt/my tools/100%%/python" -P -m cellbench %f\n' in add_launcher().read_text()
