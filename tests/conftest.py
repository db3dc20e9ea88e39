import json
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "windows" if sys.platform == "win32" else "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("WAKEPY_FAKE_SUCCESS", "1")  # tests leave the desktop's power settings alone
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many child processes compiles the project anew

import hypothesis
import pytest

from benchmarks.measured import NoMeasuredData, measured_dir
from cellbench.cli.app import run

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[hypothesis.HealthCheck.too_slow, hypothesis.HealthCheck.function_scoped_fixture],
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def session_home(tmp_path_factory):
    """Keeps fixtures wider than one test out of the user's data folder."""
    os.environ["CELLBENCH_HOME"] = str(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="session")
def homes(tmp_path_factory):
    return tmp_path_factory.mktemp("homes")


@pytest.fixture(autouse=True)
def home(homes, monkeypatch):
    folder = Path(tempfile.mkdtemp(prefix="home", dir=homes))  # pytest's own would list all earlier ones each time
    monkeypatch.setenv("CELLBENCH_HOME", str(folder))
    return folder


@pytest.fixture(scope="session")
def measured():
    try:
        return measured_dir()
    except NoMeasuredData as absent:
        pytest.skip(str(absent))


@dataclass
class Answer:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """`cli("info", path, "--json")` runs the command line in this process."""

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Answer(status, *capsys.readouterr())

    return call
