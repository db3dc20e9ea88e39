"""The folder that the installer copies: a Python of its own, cellbench, and what it needs."""

import io
import shutil
import zipfile
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from cellbench.control.heartbeat import GUARD_PROGRAM
from windows import conda
from windows.licences import licence_text
from windows.packages import PYTHON_VERSION, ROOT, install_project

PYTHON_NAME = f"python{PYTHON_VERSION.replace('.', '')}"
SITE_PACKAGES = "Lib/site-packages"

_UNUSED_CONDA = ("tk", "tzdata", "ca-certificates")
_UNUSED = (
    *("conda-meta", "etc", "include", "libs", "share", "Scripts", "Tools", "CACHEDIR.TAG"),
    *("Library/include", "Library/lib", "Library/share", "Library/ssl"),
    *("Library/bin/*.exe", "Library/bin/*.pl", "Library/bin/tcl*", "Library/bin/tk*"),
    *("Library/bin/api-ms-*", "api-ms-*", "Library/bin/ucrtbase.dll"),  # part of Windows 10, or beside python.exe
    *("DLLs/_test*", "DLLs/_tkinter*", "DLLs/xx*"),
    *("Lib/ensurepip", "Lib/idlelib", "Lib/lib2to3", "Lib/test", "Lib/tkinter", "Lib/turtledemo", "Lib/venv"),
    *("**/__pycache__", "**/*.pdb", "**/*.lib"),
)
_UNUSED_IN_PACKAGES = (
    *("bin", "Scripts", ".lock", "*.dist-info/direct_url.json", "*.dist-info/uv_*.json"),
    *(f"{name}/**/tests" for name in ("h5py", "llvmlite", "numba", "numpy", "scipy")),
    "pyqtgraph/examples",
)
_UNUSED_IN_QT = (
    *("doc", "glue", "include", "lib", "metatypes", "qml", "resources", "scripts", "translations", "typesystems"),
    *("*.exe", "*.pyi", "opengl32sw.dll", "pyside6qml*"),
    *(f"Qt*{name}*" for name in ("Designer", "Help", "Labs", "Lottie", "Qml", "Quick", "Sql", "UiTools")),
    *(f"plugins/{name}" for name in ("designer", "platforminputcontexts", "qml*", "sqldrivers", "vectorimageformats")),
    "plugins/imageformats/qpdf.dll",
)


def assemble(folder: Path) -> None:
    """Fill `folder` with `runtime/`, `bin/cellbench.exe` and the licences."""
    shutil.rmtree(folder, ignore_errors=True)
    runtime = folder / "runtime"
    packages = conda.install(f"python={PYTHON_VERSION}", runtime)
    install_project(runtime / SITE_PACKAGES)
    _remove(runtime, _UNUSED)
    _remove(runtime / SITE_PACKAGES, _UNUSED_IN_PACKAGES)
    _remove(runtime / SITE_PACKAGES / "PySide6", _UNUSED_IN_QT)
    # With this file Python ignores PYTHONHOME, PYTHONPATH and the registry, which another program may have set.
    (runtime / f"{PYTHON_NAME}._pth").write_text(f"DLLs\nLib\n{SITE_PACKAGES}\n", encoding="utf-8")
    shutil.copy(runtime / "pythonw.exe", runtime / GUARD_PROGRAM)
    shutil.copy(ROOT / "windows" / "user_setup.py", runtime)
    _write_command(folder / "bin" / "cellbench.exe")
    shutil.copy(ROOT / "LICENSE", folder / "LICENSE.txt")
    shipped = [package for package in packages if package.name not in _UNUSED_CONDA]
    (folder / "THIRD-PARTY-LICENCES.txt").write_text(
        licence_text(shipped, runtime / SITE_PACKAGES), encoding="utf-8", newline="\r\n"
    )


def _remove(folder: Path, patterns: Iterable[str]) -> None:
    for pattern in patterns:
        for path in sorted(folder.glob(pattern), reverse=True):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def _write_command(path: Path) -> None:
    """The launcher that pip also uses: a program, the Python to start, and a zipped script.

    A batch file would ask a question at Ctrl-C, and would read `&` and `%` in a cell's id as its own.
    """
    script = io.BytesIO()
    with zipfile.ZipFile(script, "w") as archive:
        archive.writestr("__main__.py", "from cellbench.__main__ import main\nraise SystemExit(main())\n")
    python = b"#!<launcher_dir>\\..\\runtime\\python.exe\r\n"
    path.parent.mkdir()
    path.write_bytes((files("distlib") / "t64.exe").read_bytes() + python + script.getvalue())
