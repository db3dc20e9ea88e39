import numba
import numpy as np
import pytest

from estimation.circuit import compiled
from support.circuits import shipped


def doubled(tables, settings, state, rows, out):
    out[0][0] = 2 * rows[0][0]


def run_afresh():
    compiled._compile.cache_clear()
    tables = compiled.tables_of(shipped("li-ion-18650").circuit, 1.0)
    return compiled.KernelRunner(doubled, tables, [0], [0], 1).run(np.array([[21.0]]), True).item()


@pytest.mark.parametrize("remains", [0, 40])
def test_a_damaged_cache_is_ignored(tmp_path, monkeypatch, remains):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert run_afresh() == 42
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:remains])
    assert run_afresh() == 42


def test_no_folder_for_the_cache_is_needed(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    assert run_afresh() == 42
