import pytest

from cellbench.analysis.caveats import Caveat
from cellbench.analysis.result import Result
from cellbench.analysis.verdict import Check
from cellbench.procedures.results import describe
from gui.live.result import ResultText, with_limits_note


@pytest.mark.parametrize(
    ("result", "badge", "caveats", "blames_the_type"),
    [
        (Result(), "COMPLETED", "", True),
        (Result(checks=(Check("capacity_ah", 1.0, 2.0, None, None),)), "NOT JUDGED", "", False),
        (Result(caveats=(Caveat("gap", "<b>Repeat the test."),)), "COMPLETED", "<b>Repeat the test.", False),
    ],
)
def test_a_missing_verdict_is_explained_by_its_real_cause(qtbot, result, badge, caveats, blames_the_type):
    qtbot.addWidget(text := ResultText())
    text.show_result("A1", "completed", with_limits_note("completed", result, describe(result)))
    assert (text.verdict.text(), text.caveats.text()) == (badge, caveats)
    assert text.caveats.isVisibleTo(text) == bool(caveats)
    assert ("sets no limit" in text.lines.text()) == blames_the_type
