"""A run's sheet lists the settings that acted."""

from cellbench.reporting.run_report import run_report
from cellbench.storage.importing.read import read_log


def facts(stage, **settings):
    path = stage.run("discharge", cell="li-ion-18650", max_s=20, **settings).run.path
    blocks = run_report(read_log(path)).blocks
    return {label: text for block in blocks for label, text in getattr(block, "pairs", ())}


def test_only_the_level_that_was_used_is_listed(stage):
    listed = facts(stage, power_w=4, sample_v=0.02)
    assert [label for label in listed if any(word in label.lower() for word in ("current", "power", "resist"))] == [
        "Power"
    ]
    assert listed["Power"].startswith("4")
    assert listed["Also on a change of"] in ("0.02 V", "20 mV")
