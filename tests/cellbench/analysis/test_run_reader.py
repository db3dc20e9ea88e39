import numpy as np
import pytest

from cellbench.analysis.run_reader import RunReader
from cellbench.storage.run_writer import RunWriter
from estimation.log import Sample
from support.recorded import header


@pytest.mark.parametrize("look_every", [1, 3, 7, 10, 100])
def test_the_charge_starts_anew_with_each_step_however_the_run_is_read(tmp_path, look_every):
    watcher, seen = RunReader(tmp_path / "run.h5"), []
    with RunWriter.create(tmp_path / "run.h5", header()) as writer:
        for row in range(30):
            if row % 10 == 0:
                writer.begin_step(row // 10, "current")
            writer.append(Sample(4.0, (-1, 0, 2)[row // 10], time_s=360.0 * row))
            if row % look_every == look_every - 1 or row == 29:
                writer.flush()
                seen += watcher.poll().columns["charge_ah"].tolist()
        assert len(watcher.poll().columns["charge_ah"]) == 0
    assert seen == pytest.approx([*(-0.1 * np.arange(10)), *[0] * 10, *(0.2 * np.arange(1, 11))])
