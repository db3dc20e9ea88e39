import pytest

from cellbench.storage.importing.options import ImportOptions
from cellbench.storage.importing.read import read_log


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes from a file whose name tells nothing."""

    def call(content, **options):
        path = tmp_path / "cell.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, ImportOptions(**options))

    return call
