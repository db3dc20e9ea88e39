import pytest

from cellbench.control import instrument_check, locks
from cellbench.storage.bench_setup import Channel, setup_path, simulated_channel
from estimation.errors import InputError
from instruments import link
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import ideal_source, make_cell
from support.benches import LoneBench


def channel_of(bench):
    return Channel("Bay", **bench.addresses)


@pytest.mark.parametrize("model", ["siglent-sdl1000x", "bk-8600", "keithley-2400", "keithley-2450", "keysight-b2900"])
def test_a_check_gives_the_voltage_and_leaves_the_output_off(model):
    with LoneBench(model) as bench:
        finding = instrument_check.check_instrument(channel_of(bench), bench.role)
        assert finding.voltage_v == pytest.approx(3.9, abs=1e-3) and not finding.note
        assert "simulated" in finding.name
        assert not bench.truth().any_on and bench.truth().current_a == 0


@pytest.mark.parametrize(("fault", "words"), [("no-cell", "no cell"), ("reversed", "backwards"), ("panel-on", "on")])
@pytest.mark.parametrize("model", ["rigol-dl3000", "keithley-2450"])
def test_a_check_says_what_is_odd(model, fault, words):
    with LoneBench(model) as bench:
        bench.give(fault)
        assert words in instrument_check.check_instrument(channel_of(bench), bench.role).note
        assert bench.truth().any_on == (fault == "panel-on")  # someone else's work is left alone


def test_a_supply_is_never_switched_on_for_a_check():
    with LoneBench("rigol-dp800") as bench:
        assert instrument_check.check_instrument(channel_of(bench), "source").voltage_v is None
        assert all("?" in line or "LOC" in line for line in bench.received_lines["source"])


def test_the_idle_voltage_sets_nothing_and_switches_nothing_on():
    with EmulatedBench(ideal_source(3.9, 0.1), "siglent-sdl1000x") as bench:
        assert instrument_check.idle_voltage_v(channel_of(bench)) == pytest.approx(3.9, abs=1e-3)
        assert instrument_check.idle_voltage_v(Channel("Bay", source=bench.addresses["source"])) is None
        assert all(line.endswith("?") for line in bench.received_lines["load"]) and not bench.received_lines["source"]


def test_nothing_is_said_to_a_channel_that_a_run_holds(monkeypatch):
    monkeypatch.setattr(instrument_check, "_LOCK_WAIT_S", 0)
    with EmulatedBench(ideal_source(3.9, 0.1)) as bench, locks.hold([bench.addresses["load"]]):
        for role in ("load", "source"):
            with pytest.raises(locks.InUse):
                instrument_check.check_instrument(channel_of(bench), role)
        assert not any(bench.received_lines.values())


def test_a_simulated_channel_can_be_tested_too():
    finding = instrument_check.check_instrument(simulated_channel(), "source")
    assert finding.voltage_v == pytest.approx(make_cell("li-ion", 3.0).voltage_v(0), abs=1e-3)
    assert "7 A" in finding.abilities


def test_ratings_come_from_the_identities_alone():
    with EmulatedBench(ideal_source(3.9, 0.1), "bk-8600", "keithley-2450") as bench:
        ratings = {
            role: output.ratings for role, output in instrument_check.identify_outputs(channel_of(bench)).items()
        }
        assert (ratings["load"].max_discharge_a, ratings["source"].max_charge_a) == (30, 1.05)
        assert list(bench.received_lines["source"]) == ["*IDN?", "*LANG?"]
    assert ratings["load"].discharge_a_at(1.0) == pytest.approx(1 / 0.037)
    assert ratings["load"].discharge_a_at(10.0) == 15  # 150 W


def test_a_search_identifies_what_it_finds(monkeypatch):
    with EmulatedBench(ideal_source(3.9, 0.1), thermometer="keithley-dmm6500") as bench:
        monkeypatch.setattr(link, "search", lambda: sorted(bench.addresses.values()))
        bench.inject("wrong-language", "source")
        found = instrument_check.search()
        assert [each.role for each in found] == ["load", "thermometer", None]
        assert "DL3031A" in found[0].text and "TSP" in found[2].text


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (Channel("a", load="the left one"), "not an instrument address"),
        (Channel("a", load="COM3", source="ASRL3::INSTR"), "also the address of the load"),
        (Channel("a", load="COM3", simulated=True), "no simulated load"),
        (Channel("a", load="COM3", probe="finger"), "no probe"),
    ],
)
def test_a_wrong_set_up_is_not_saved(channel, cause):
    with pytest.raises(InputError, match=cause):
        instrument_check.save_setup([channel])
    assert not setup_path().exists()
