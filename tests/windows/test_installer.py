"""The installer's whole life, in the Wine that `python start.py test-windows` sets up."""

import json
import os
import shutil
import subprocess
import winreg
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path

import psutil
import pytest

from cellbench import __version__
from cellbench.control import commands
from cellbench.control.pc_warnings import GUARD_IN_JOB
from cellbench.storage.runs import open_run
from cellbench.windows import run_once
from support import win32
from support.live import guard_of
from support.running import until

SETUP = os.environ["CELLBENCH_TEST_INSTALLER"]
FOLDER = Path(os.environ["LOCALAPPDATA"], "Programs", "Prüfstand 2", "cellbench")  # Wine's shortcuts hold only cp1252
SHORTCUT = Path(os.environ["APPDATA"], "Microsoft", "Windows", "Start Menu", "Programs", "cellbench.lnk")
UNINSTALL_KEY = r"Software\Microsoft\Windows\CurrentVersion\Uninstall\cellbench"
IN_USE, UNSUITABLE = 3, 4
LONG_PATH = ";".join(rf"%USERPROFILE%\tool {number}" for number in range(100))  # over NSIS's longest string

IMPORT_ALL = """
import importlib, pkgutil
for name in ("cellbench", "estimation", "gui", "instruments"):
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, name + "."):
        importlib.import_module(module.name)
import access_parser, apprise, fastnda, python_calamine, serial, ssl, usb, wakepy
"""


def install(folder=None):
    return subprocess.call(f'"{SETUP}" /S' + (f" /D={folder}" if folder else ""))


def uninstall(scratch):
    """As the uninstaller does by itself, but so that it can be waited for."""
    return subprocess.call(f'"{shutil.copy(FOLDER / "uninstall-cellbench.exe", scratch)}" /S _?={FOLDER}')


def cellbench(*arguments):
    other_python = {"PYTHONHOME": r"C:\Python27", "PYTHONPATH": r"C:\Python27\Lib"}
    command = [FOLDER / "bin" / "cellbench.exe", *arguments, "--json"]
    answer = subprocess.run(command, capture_output=True, env=os.environ | other_python, encoding="utf-8")
    assert (answer.returncode, GUARD_IN_JOB in answer.stderr) == (0, False), answer.stderr  # the launcher has a job
    return json.loads(answer.stdout)


def until_nothing_runs():
    def unloaded():
        with suppress(PermissionError), max(FOLDER.glob("runtime/python3?*.dll")).open("r+b"):
            return True

    until(unloaded)


def opened_windows():
    children = {child.pid for child in psutil.Process().children()}
    return [window for window, pid, title in win32.windows(visible=True) if pid in children and title == "cellbench"]


def sign_in_commands():
    return [command for command in win32.user_values(run_once.KEY).values() if str(FOLDER) in command]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.timeout(900)
def test_install_use_upgrade_and_uninstall(bench, tmp_path, monkeypatch):
    data = FOLDER / "電池 data"  # the worst place that a user could choose
    monkeypatch.setenv("CELLBENCH_HOME", str(data))
    monkeypatch.delenv("QT_QPA_PLATFORM")
    monkeypatch.chdir(tmp_path)
    (earlier_copy := tmp_path / "earlier copy" / "bin").mkdir(parents=True)
    earlier_copy.with_name("uninstall-cellbench.exe").touch()
    with winreg.CreateKey(winreg.HKEY_CURRENT_USER, "Environment") as key:
        winreg.SetValueEx(key, "Path", 0, winreg.REG_EXPAND_SZ, f"{earlier_copy};{LONG_PATH}")

    assert install(FOLDER) == 0
    assert win32.user_values("Environment")["Path"] == f"{LONG_PATH};{FOLDER / 'bin'}"
    assert win32.user_values(UNINSTALL_KEY)["DisplayVersion"] == __version__
    licences = (FOLDER / "THIRD-PARTY-LICENCES.txt").read_text(encoding="utf-8")
    wheels = list(distributions(path=[str(FOLDER / "runtime" / "Lib" / "site-packages")]))
    assert [wheel.name for wheel in wheels if f"\n{wheel.name} {wheel.version}: " not in licences] == ["cellbench"]
    assert "GNU LESSER GENERAL PUBLIC LICENSE" in licences
    subprocess.run([FOLDER / "runtime" / "python.exe", "-c", IMPORT_ALL], check=True)

    run = ["run", "discharge", "--cell", "zinc-silver-75ah", "--id", "R&D 100%"]
    finished = cellbench(*run, "--sim", "--set", "sample_s=120")
    assert finished["result"]["capacity_ah"] == pytest.approx(75, rel=0.15)
    cellbench("report", data / "runs" / "*.h5", "--out", "sheet.pdf")
    assert (tmp_path / "sheet.pdf").read_bytes().startswith(b"%PDF")
    desktop_launcher = Path(cellbench("launcher")["file"])

    os.startfile(SHORTCUT)
    (window,) = until(opened_windows, 200)
    assert install() == IN_USE
    win32.send(window, win32.CLOSE)
    until_nothing_runs()

    load = bench.addresses["load"]
    live = Path(
        cellbench("run", "discharge", "--cell", "li-ion-18650", "--id", "b", "--load", load, "--detach")["file"]
    )
    until(lambda: bench.truth().load_on)
    assert (install(), uninstall(tmp_path)) == (IN_USE, IN_USE)
    assert (commands.find_run(live).status, bench.truth().load_on) == ("running", True)
    runner = commands.find_run(live).process
    assert (win32.program_of(runner), win32.program_of(guard_of(live))) == ("python.exe", "cellbench-guard.exe")
    runner.kill()
    until_nothing_runs()
    assert (open_run(live).status, bench.truth().any_on) == ("interrupted", False)
    assert not (data / "errors.log").exists()

    kept = contents(data)
    (stale := FOLDER / "runtime" / "of_the_earlier_version.py").touch()
    assert install() == 0
    assert (stale.exists(), (FOLDER / "runtime.old").exists(), contents(data)) == (False, False, kept)
    assert win32.user_values("Environment")["Path"] == f"{LONG_PATH};{FOLDER / 'bin'}"
    assert cellbench("info", finished["file"])["status"] == "completed"

    kept = contents(data)
    assert len(sign_in_commands()) == 1
    assert uninstall(tmp_path) == 0
    assert (list(FOLDER.iterdir()), contents(data)) == ([data], kept)
    assert (SHORTCUT.exists(), desktop_launcher.exists()) == (False, False)
    assert (win32.user_values(UNINSTALL_KEY), sign_in_commands()) == ({}, [])
    assert win32.user_values("Environment")["Path"] == LONG_PATH


def test_another_programs_folder_is_refused(tmp_path):
    (tmp_path / "runtime").mkdir()
    (tmp_path / "runtime" / "theirs.dll").write_bytes(b"theirs")
    assert install(tmp_path) == UNSUITABLE
    assert contents(tmp_path) == {tmp_path / "runtime" / "theirs.dll": b"theirs"}
