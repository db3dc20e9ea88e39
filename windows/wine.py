"""A private Wine, with a screen of its own, in which the Windows build runs as it is shipped."""

import os
import re
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import IO

from windows import conda
from windows.packages import BuildError

_ICU = "78"
_TOOL = "x86_64-w64-mingw32-"
_OVERRIDES = (
    "mscoree,mshtml=",  # or Wine offers to download .NET and a browser
    "winemenubuilder.exe=",  # or it writes to the Linux desktop's menus
    "winedbg.exe=",  # or a crash waits on a dialog for ever
    "powershell.exe=",  # Wine's does nothing and reports success
    "_wmi.pyd=",  # it calls a function that Wine 8 lacks, and Python does without it
    "ucrtbase,mscms=n,b",  # numpy needs Microsoft's C library, which is beside python.exe
)
_NOT_PASSED_ON = ("CELLBENCH_", "PYTHON", "QT_", "WAKEPY_", "WAYLAND_", "WINE")


@dataclass(frozen=True)
class Wine:
    variables: Mapping[str, str]
    cpu: int

    def run(self, command: Sequence[str | Path], folder: Path, timeout_s: float, **variables: str) -> int:
        """Its output goes through a pipe: Python under Wine cannot write to every kind of Linux file."""
        process = subprocess.Popen(
            ["taskset", "-c", str(self.cpu), "wine", *command],
            cwd=folder,
            env={**self.variables, **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        copier = threading.Thread(target=_pass_on, args=(process.stdout,), daemon=True)
        copier.start()
        try:
            return process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            raise BuildError(f"Wine was still running after {timeout_s:g} s. See the output above.") from None
        finally:
            copier.join(2.0)  # a process that was left behind keeps the pipe open


def windows_path(path: Path) -> str:
    return str(PureWindowsPath("Z:/", *path.resolve().parts[1:]))


@contextmanager
def fresh_wine(folder: Path, qt_core: Path, cpu: int) -> Iterator[Wine]:
    """A new prefix in `folder`. All of its processes end with the block.

    They share one `cpu`: each call on a file goes to Wine's server and back, which is much slower between cores.
    """
    prefix = folder / "prefix"
    shutil.rmtree(prefix, ignore_errors=True)
    prefix.mkdir(parents=True)
    (folder / "home").mkdir(exist_ok=True)  # Wine links the Windows desktop to the one in the home folder
    with _screen() as display:
        variables = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_PASSED_ON)}
        variables |= {"WINEPREFIX": str(prefix), "WINEARCH": "win64", "WINEDLLOVERRIDES": ";".join(_OVERRIDES)}
        variables |= {"WINEDEBUG": "-all", "LC_ALL": "C.UTF-8", "DISPLAY": display, "HOME": str(folder / "home")}
        try:
            for command in (["wineserver", "-p"], ["wine", "wineboot", "-i"], ["wine", "winecfg", "-v", "win10"]):
                _quietly(["taskset", "-c", str(cpu), *command], folder, variables)
            _add_missing_libraries(prefix / "drive_c" / "windows" / "system32", folder, qt_core)
            yield Wine(variables, cpu)
        finally:
            for option in ("-k", "-w"):
                subprocess.call(["wineserver", option], env=variables)


@contextmanager
def _screen() -> Iterator[str]:
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1440x900x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            if not (server.stdout and (number := server.stdout.readline().strip())):
                raise BuildError("Xvfb did not start. Run it in a terminal to see why.")
            yield f":{number}"
        finally:
            server.terminate()


def _add_missing_libraries(system32: Path, folder: Path, qt_core: Path) -> None:
    """Three libraries of Windows 10 that Wine 8 lacks, wholly or in part."""
    conda.unpack(f"icu {_ICU}.*", "win-64", folder / "icu")
    for name in ("icuuc", "icudt"):
        shutil.copy(folder / "icu" / "Library" / "bin" / f"{name}{_ICU}.dll", system32)
    converters = sorted({name.decode() for name in re.findall(rb"(?i)ucnv_\w+", qt_core.read_bytes())})
    colours = ("CloseColorProfile", "GetColorProfileFromHandle", "OpenColorProfileW", "WcsCreateIccProfile")
    libraries = {
        "bcryptprimitives": {"ProcessPrng": "advapi32.SystemFunction036"},  # random numbers, for Rust
        "icuuc": {name: f"icuuc{_ICU}.{name}_{_ICU}" for name in converters},  # text encodings, for Qt
        "mscms": dict.fromkeys(colours, "fail"),  # screens' colour profiles, for Qt
    }
    (folder / "fail.s").write_text(".globl fail\nfail: xor %eax, %eax\nret\n", encoding="ascii")
    _quietly([f"{_TOOL}as", "-o", "fail.o", "fail.s"], folder)
    for name, exports in libraries.items():
        lines = [f"LIBRARY {name}.dll", "EXPORTS", *(f"{export} = {target}" for export, target in exports.items())]
        (folder / "exports.def").write_text("\n".join(lines) + "\n", encoding="ascii")
        library = system32 / f"{name}.dll"
        library.unlink(missing_ok=True)
        _quietly([f"{_TOOL}ld", "--shared", "--entry", "0", "-o", str(library), "fail.o", "exports.def"], folder)


def _quietly(command: list[str], folder: Path, variables: Mapping[str, str] | None = None) -> None:
    log = folder / "set-up.log"
    with log.open("wb") as file:  # not a pipe, which Wine's own services would keep open
        done = subprocess.run(
            command, cwd=folder, env=variables, stdin=subprocess.DEVNULL, stdout=file, stderr=file, timeout=300
        )
    if done.returncode:
        raise BuildError(f"`{' '.join(command)}` failed:\n{log.read_text('utf-8', 'replace')}")


def _pass_on(pipe: IO[bytes]) -> None:
    for line in pipe:  # whole lines, since another Wine may be writing too
        os.write(sys.stdout.fileno(), line.decode("cp1252", "replace").replace("\r", "").encode())
