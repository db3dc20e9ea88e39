"""Set cellbench up in `.venv` beside this file, if that is not done yet, and start it.

python start.py                opens the window
python start.py test           runs the tests, without a display; further arguments go to pytest
python start.py check          runs ruff, mypy and import-linter; with arguments it is the bench check
python start.py bench          runs the benchmarks, or the named ones
python start.py installer      builds the offline installer for Windows, in `dist`
python start.py test-windows   tests the Windows build under Wine, which it sets up
python start.py ARGS...        is `cellbench ARGS...`
"""

import hashlib
import os
import platform
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from gui.display import how_to_install, missing_libraries, why_no_window

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = str(SCRIPTS / "python")
EXTRAS = {"test": "neware,test", "check": "neware,test,dev", "bench": "neware,test,dev"}
WINDOWS_JOBS = {"installer": "windows.installer", "test-windows": "windows.run_tests"}
# Each program that these need on Linux, with its packages on Debian and Ubuntu.
NSIS = {"makensis": "nsis"}
WINE = {"wine": "wine wine64 fonts-dejavu-core", "Xvfb": "xvfb", "x86_64-w64-mingw32-ld": "binutils-mingw-w64-x86-64"}


def set_up_python(extras: str) -> None:
    """Make the environment and install the project into it, again whenever its requirements change."""
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(requirements + bytes(ROOT)).hexdigest()
    stamps = [VENV / f"installed-{extra}" for extra in extras.split(",")]
    if all(stamp.is_file() and stamp.read_text(encoding="ascii") == digest for stamp in stamps):
        return
    print(f"Setting up {VENV}. This takes a minute or two, once.", file=sys.stderr, flush=True)
    if not shutil.which("pip", path=SCRIPTS):
        make = [sys.executable, "-m", "venv", "--clear", str(VENV)]
        # Debian and Ubuntu keep venv's pip in a package of its own.
        package = f"python3.{sys.version_info.minor}-venv"
        if call(make, quiet=True) and not (apt_install([package]) and call(make, quiet=True) == 0):
            sys.exit(
                f"Python could not make {VENV}. Check that you can write there. On Debian or Ubuntu, run:\n"
                f"  sudo apt-get install -y {package}"
            )
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".[{extras}]"]
    # A Python newer than the tested versions may have no wheels of them; it then takes what pyproject.toml allows.
    if call([*install, "--constraint", "constraints.txt"], ROOT, quiet=True) and call(install, ROOT, quiet=True):
        sys.exit("The packages could not be installed. Check the internet connection and pip's message above.")
    for stamp in stamps:
        stamp.write_text(digest, encoding="ascii")


def set_up_qt(headless: bool) -> None:
    missing = missing_libraries(headless)
    if missing and apt_install([*missing.values(), "fonts-dejavu-core"]):
        missing = missing_libraries(headless)
    if missing:
        sys.exit(how_to_install(missing))


def set_up_programs(packages_by_program: dict[str, str]) -> None:
    missing = " ".join(packages for program, packages in packages_by_program.items() if not shutil.which(program))
    if missing and not apt_install(missing.split()):
        sys.exit(f"Some programs are missing. On Debian or Ubuntu, run:\n  sudo apt-get install -y {missing}")


def run_windows_job(job: str, arguments: list[str]) -> int:
    if job == "test-windows" and (sys.platform, platform.machine()) != ("linux", "x86_64"):
        sys.exit("Wine needs Linux on x86-64. On Windows itself, `python start.py test` runs these tests too.")
    if sys.platform == "linux":
        set_up_programs(NSIS | (WINE if job == "test-windows" else {}))
    set_up_python("windows")
    os.environ["PYTHONPATH"] = str(ROOT)
    return become([PYTHON, "-P", "-m", WINDOWS_JOBS[job], *arguments])


def apt_install(packages: list[str]) -> bool:
    """Install Debian packages, where that needs no password."""
    if sys.platform == "win32" or not shutil.which("apt-get") or os.geteuid() != 0:
        return False
    print(f"Installing {', '.join(packages)}.", file=sys.stderr, flush=True)
    apt = ["apt-get", "-qq", "-o", "Acquire::Retries=3", "-o", "DPkg::Lock::Timeout=300"]
    call([*apt, "update"], quiet=True)
    return call([*apt, "install", "-y", "--no-install-recommends", *packages], quiet=True) == 0


def call(command: list[str], folder: Path | None = None, quiet: bool = False) -> int:
    """`quiet` keeps the command off standard output, which belongs to `--json`."""
    return subprocess.call(command, cwd=folder, stdout=sys.stderr if quiet else None)


def become(command: list[str]) -> int:
    """Hand over to the command, so that Ctrl-C and termination reach it and it can switch the outputs off."""
    if sys.platform != "win32":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)  # the console sends it to the command too
    return call(command)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("cellbench needs Python 3.11 or later. Install one from python.org, and run this with it.")
    job, rest = (arguments[0], arguments[1:]) if arguments else ("", [])
    if job in WINDOWS_JOBS:
        return run_windows_job(job, rest)
    if job == "check" and rest:  # the bench check, which always has options
        job = "cellbench"
    set_up_python(EXTRAS.get(job, "neware"))
    if job in ("test", "bench"):
        set_up_qt(headless=True)
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        if sys.platform == "win32":  # off-screen Qt does not find the fonts there
            os.environ.setdefault("QT_QPA_FONTDIR", str(Path(os.environ["WINDIR"], "Fonts")))
        workers = min((os.cpu_count() or 1) + 1, 4)  # many tests wait for processes in real time
        module = ["pytest", "-n", str(workers), "--dist", "worksteal"] if job == "test" else ["benchmarks"]
        return call([PYTHON, "-m", *module, *rest], ROOT)
    if job == "check":
        checks = [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]
        return max(call([str(SCRIPTS / tool), *options], ROOT) for tool, *options in checks)
    if not job:
        if os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
            set_up_qt(headless=False)
        if problem := why_no_window("python start.py"):
            sys.exit(problem)
    return become([PYTHON, "-P", "-m", "cellbench", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
