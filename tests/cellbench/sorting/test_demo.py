from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.sorting_demo import misplaced, sort_simulated
from cellbench.procedures.catalogue import build_plan
from cellbench.sorting.demo import plan_demo
from cellbench.storage.runs import read_run_info


def sort_quickly(cells, *offsets_v):
    """Sorting looks only at the last discharge, so the steps before it are read seldom."""

    def sparse(*arguments):
        *before, last = (plan := build_plan(*arguments)).items
        return replace(plan, items=(*(replace(step, sample_s=120 if step.charges else 600) for step in before), last))

    with patch("cellbench.sorting.demo.build_plan", sparse):
        return sort_simulated(cells, *offsets_v)


@pytest.fixture(scope="module")
def demo():
    cells = plan_demo(50, 0)
    return cells, *sort_quickly(cells, {}, {"Simulated 2": 0.002})


def test_the_planted_bad_cells_are_rejected_for_their_faults(demo):
    cells, outcome, _ = demo
    reasons = {
        "low capacity": "Capacity",
        "high resistance": "Gross outlier",
        "stopped": "Incomplete run",
        "wrong current": "Another current",
    }
    expected = {cell.id: reasons[cell.kind] for cell in cells if cell.bad}
    assert len(expected) == 4
    assert [cell.id for cell in outcome.rejects] == list(expected)
    assert all(cell.rejected.startswith(expected[cell.id]) for cell in outcome.rejects)


def test_the_planted_groups_are_recovered(demo):
    cells, outcome, _ = demo
    assert misplaced(cells, outcome) == 0
    assert not outcome.uniform


def test_the_curves_lie_in_the_ranges_of_li_et_al(demo):
    outcome = demo[1]
    assert outcome.stage1.times_s[0] == pytest.approx(8475, rel=0.01)
    assert outcome.stage1.voltages_v.mean(axis=0) == pytest.approx([1.539155, 1.538290, 1.516110], abs=0.002)
    times_s = np.array([(cell.discharge.upper_s, cell.discharge.lower_s) for cell in outcome.cells if cell.type])
    assert np.all((times_s > [3537, 27429]) & (times_s < [5874, 29805]))


def test_only_a_real_offset_raises_the_channel_warning(demo):
    _, plain, offset = demo
    assert plain.warnings == ()
    assert '"Simulated 2" read' in offset.warnings[0]
    assert float(offset.warnings[0].split(" mV higher")[0].split()[-1]) == pytest.approx(2, abs=0.4)


def test_a_uniform_batch_is_called_uniform():
    (outcome,) = sort_quickly(plan_demo(8, uniform=True), {})
    assert outcome.uniform
    assert [each.cells for each in outcome.classes] == [8]


def test_the_command_writes_runs_that_sort_and_never_replaces_them(cli, tmp_path):
    made = cli("demo", "batch", tmp_path / "demo", "--cells", 4, "--seed", 3, "--json").json
    run = read_run_info(tmp_path / "demo" / "DEMO-001.h5")
    assert (run.status, run.header.simulated) == ("completed", True)
    answer = cli("sort", made["folder"], "--cell", made["cell"], "--json").json
    assert answer["simulated"]
    assert answer["cells"][0]["capacity_ah"] == pytest.approx(run.result["capacity_ah"], rel=1e-3)
    assert cli("demo", "batch", tmp_path / "demo").status == 2
    assert cli("demo", "batch", tmp_path / "other", "--cells", 0).status == 2
