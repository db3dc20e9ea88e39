"""Packages from conda-forge, which has a Python for Windows that can be moved to any folder."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from windows.packages import ROOT, BuildError

_CHANNELS = ["conda-forge"]
_ATTEMPTS, _TIMEOUT_S = 3, 600.0


@dataclass(frozen=True)
class CondaPackage:
    name: str
    version: str
    licence: str
    licence_files: tuple[Path, ...]


def install(spec: str, folder: Path) -> list[CondaPackage]:
    """A package for Windows, with all that it needs."""
    _fetch("install", spec, "win-64", folder)
    records = (json.loads(path.read_bytes()) for path in sorted(folder.glob("conda-meta/*.json")))
    return [
        CondaPackage(each["name"], each["version"], each["license"], licence_files(Path(each["extracted_package_dir"])))
        for each in records
    ]


def unpack(spec: str, platform: str, folder: Path) -> None:
    """The newest such package alone, as it is packed."""
    _fetch("unpack", spec, platform, folder)


def licence_files(unpacked: Path) -> tuple[Path, ...]:
    return tuple(sorted(filter(Path.is_file, unpacked.glob("info/licenses/**/*"))))


def _fetch(job: str, spec: str, platform: str, folder: Path) -> None:
    """In a process of its own, since rattler's threads can crash a Python that is shutting down."""
    command = [sys.executable, "-m", "windows.conda", job, spec, platform, str(folder.absolute())]
    for _ in range(_ATTEMPTS):
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(subprocess.TimeoutExpired):
            if subprocess.call(command, cwd=ROOT, timeout=_TIMEOUT_S) == 0:
                return
    raise BuildError(f"{spec} could not be fetched from conda-forge. Check the connection and the message above.")


async def _work(job: str, spec: str, platform: str, folder: str) -> None:
    import rattler
    from rattler.package_streaming import download_and_extract

    if job == "install":
        windows = rattler.GenericVirtualPackage(
            rattler.PackageName("__win"), rattler.Version("10"), rattler.BuildString("0")
        )
        records = await rattler.solve(_CHANNELS, [spec], platforms=[platform, "noarch"], virtual_packages=[windows])
        await rattler.install(
            records, folder, platform=rattler.Subdir(platform), execute_link_scripts=False, show_progress=False
        )
    else:
        (found,) = await rattler.Gateway().query(_CHANNELS, [platform], [spec], recursive=False)
        newest = max(found, key=lambda record: (record.version, record.build_number))
        await download_and_extract(rattler.Client(), newest.url, folder, newest.sha256)


if __name__ == "__main__":
    try:
        asyncio.run(_work(*sys.argv[1:]))
    except Exception as error:  # rattler's errors share no base class
        print(error, file=sys.stderr, flush=True)
        os._exit(1)
    os._exit(0)
