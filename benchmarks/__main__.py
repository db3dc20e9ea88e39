"""Run the named benchmarks, or all of them, each in a fresh process with a data folder of its own."""

import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def names() -> list[str]:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [path.stem for path in files if "\ndef measure(" in path.read_text(encoding="utf-8")]


def run_one(name: str) -> bool:
    """Print one benchmark's figures. True if each meets its target."""
    from benchmarks.measured import NoMeasuredData

    print(name, flush=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        os.environ["CELLBENCH_HOME"] = home
        try:
            figures = importlib.import_module(f"benchmarks.{name}").measure()
        except NoMeasuredData as absent:
            print(f"  skipped: {absent}")
            return True
    print("\n".join(f"  {figure}" for figure in figures), flush=True)
    return all(figure.holds for figure in figures)


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - set(names()):
        print(f"No benchmark is called {', '.join(sorted(unknown))}. There are: {', '.join(names())}.")
        return 2
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    os.environ.setdefault("WAKEPY_FAKE_SUCCESS", "1")
    if len(chosen) == 1:
        return int(not run_one(chosen[0]))
    missed = [name for name in chosen or names() if subprocess.call([sys.executable, "-m", "benchmarks", name])]
    print(f"Missed a target: {', '.join(missed)}" if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
