from dataclasses import replace

import pytest

from cellbench.control import commands, registry
from cellbench.storage.batches import Batch, create_batch
from cellbench.storage.bench_setup import Channel, save_channels
from gui.overview.facts import next_to_end
from gui.sidebar import TITLES
from gui.widgets import dialogs
from support.staged_channels import STILL_ON_ALARM, StagedBench

HEADLINE = "The test of AZ-2 on Bay 2 failed. Current may still be flowing."


@pytest.fixture
def bench():
    with StagedBench(2) as staged:
        yield staged


@pytest.fixture
def asked(monkeypatch):
    """The questions that the window asks. All are declined."""
    questions = []
    monkeypatch.setattr(dialogs, "ask", lambda _, title, text, *more: questions.append(f"{title} {text}"))
    return questions


def test_an_alarm_names_the_channel_and_the_cell_on_every_page_until_its_cause_is_gone(user, bench, asked):
    bench.begin("Bay 2", "AZ-2")
    bench.end("Bay 2", "failed", "The load does not answer.", alarm=STILL_ON_ALARM)
    window = user.open_window()
    tile = window.overview.tile("Bay 2")
    user.wait(lambda: window.channels.states["Bay 2"].ended and tile.facts.word == "alarm")
    assert tile.facts.cell == "AZ-2" and tile.facts.message.startswith("Current may still be flowing.")
    assert [channel.name for channel in window.session.free_channels()] == ["Bay 1"]
    for name in list(TITLES)[1:]:
        window.go_to(name)
        assert window.alarms.isVisible() and window.alarms.title.text() == HEADLINE

    window.ask_and_close()
    assert window.isVisible() and HEADLINE in asked.pop()
    user.click(window.alarms.show_button)
    assert user.tab.banner.title.text() == HEADLINE and not window.alarms.isVisible()
    assert not user.tab.controls.buttons["start"].isEnabled()
    user.click(user.tab.banner.dismiss_button)
    assert "stops trying" in asked.pop()
    assert user.tab.banner.isVisible() and commands.live_runs()

    bench.change("Bay 2", alarm="The guard has switched the outputs off.")
    window.go_to("runs")
    user.wait(lambda: window.alarms.title.text() == "The test of AZ-2 on Bay 2 failed.")
    commands.dismiss(bench.runs["Bay 2"].path)  # as the command line does
    user.wait(window.alarms.isHidden)
    window.ask_and_close()
    assert not asked and not window.isVisible()


def test_a_lost_link_cannot_be_dismissed_and_leaves_a_note_once_it_is_back(user, bench):
    bench.begin("Bay 1", "AZ-1", alarm="The Rigol DL3021 does not answer.")
    user.open_window().go_to("bench")
    banner = user.tab.banner
    user.wait(banner.isVisible)
    assert "Rigol" in banner.text.text() and not banner.dismiss_button.isVisible()
    runs = user.runs_page().table
    assert "alarm\t–\tThe Rigol DL3021 does not answer." in runs._row_text(runs.rows[0])
    assert next_to_end(list(user.window.channels)) is None
    user.window.go_to("bench")
    bench.change("Bay 1", alarm="")
    user.wait(lambda: banner.title.text() == "The test of AZ-1 on Bay 1 has recovered.")
    assert "Rigol" in banner.text.text()
    user.click(banner.dismiss_button)
    assert user.tab.word == "running" and not banner.isVisible()


def test_a_failure_stays_up_when_the_list_of_runs_lags_behind_the_file(user, bench):
    bench.begin("Bay 1", "AZ-1", alarm="The load does not answer.")
    user.open_window().go_to("bench")
    state = user.tab.state
    user.wait(lambda: state.info and state.word == "alarm")
    bench.end("Bay 1", "failed", "The link was lost.", alarm="The load does not answer.")
    bench.change("Bay 1", status="running", pid=bench.pid, elapsed_s=1.0)
    user.wait(lambda: state.ended and state.live.elapsed_s == 1)
    bench.change("Bay 1", elapsed_s=2.0)
    user.wait(lambda: state.live.elapsed_s == 2)
    registry.remove(state.path)
    user.wait(lambda: state.live is None and state.ended)
    assert state.notice.title == "The test of AZ-1 on Bay 1 failed."
    assert list(user.tab.banner.buttons) == ["Resume the test"]


def test_a_run_started_by_address_is_shown_on_the_channel_that_has_that_address(user, bench, monkeypatch):
    monkeypatch.setattr("cellbench.control.instrument_check.idle_voltage_v", lambda _: 1.85)
    save_channels([Channel("Left", load="127.0.0.1:5555"), Channel("Right", load="127.0.0.1:5556")])
    bench.begin("", "AZ-9", outputs={"TCPIP::127.0.0.1::5556::SOCKET": "Rigol"}, alarm="The load does not answer.")
    window = user.open_window()
    user.wait(window.channels.needing_attention)
    assert [state.word for state in window.channels] == ["idle", "alarm"]
    assert window.channels.states["Right"].notice.title == "The test of AZ-9 on Right has a problem."
    user.wait(lambda: window.overview.tile("Left").facts.values == ("1.850 V",))


def test_a_bench_check_occupies_its_channel_and_has_no_run(user, bench, tmp_path):
    bench.begin("Bay 1", "AZ-1")
    check = replace(bench.runs["Bay 1"], path=tmp_path / "check.txt", channel="Bay 2", cell_id="")
    registry.publish(check := replace(check, procedure="bench check"))
    state = user.open_window().channels.states["Bay 2"]
    user.wait(lambda: state.word == "bench check")
    assert state.run is None and not state.is_free
    registry.publish(replace(check, status="interrupted", alarm=STILL_ON_ALARM))
    user.wait(lambda: state.notice)
    assert state.notice.headline == "The bench check on Bay 2 has a problem. Current may still be flowing."
    registry.remove(check.path)
    user.wait(lambda: state.word == "idle")


def test_a_safety_stop_keeps_sorting_off_its_channel_and_is_named_where_its_tile_may_be_out_of_view(user):
    with StagedBench(14) as bench:
        create_batch(Batch("Box", "zinc-silver-75ah", "", ("A-1",)))
        bench.begin("Bay 1", "AZ-1")
        window = user.open_window()
        user.wait(lambda: user.tab.info)
        bench.end("Bay 1", "tripped", "The cell is too hot.")
        user.wait(window.channels.needing_attention)
        assert window.alarms.isHidden()
        window.resize(910, 400)
        user.wait(window.alarms.isVisible)
        planner = user.visit("sorting").planner
        user.wait(lambda: planner.schedule.channels)
        first, second, *_ = planner.schedule.channels
        assert (first.state, second.cells) == ("taken", ("A-1",)) and "safety limit" in first.note
        user.tab.dismiss()
        assert planner.schedule.channels[0].cells == ("A-1",)
