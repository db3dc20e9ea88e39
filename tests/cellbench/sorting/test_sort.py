import csv
import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.sorting_packs import measured_figures
from cellbench.analysis.caveats import AT_LEAST, UNKNOWN, Caveat
from cellbench.reporting.reports import write_batch_report
from cellbench.sorting.outcome import SortedCell, SortOptions
from cellbench.sorting.reading import Reading
from cellbench.sorting.sort import sort_files, sort_readings
from cellbench.sorting.tables import headline, to_json
from cellbench.sorting.tolerances import tolerances_of
from cellbench.storage.cell_types import Acceptance, CellType, load_cell_type, save_cell_type
from support.discharges import sloping, sloping_log, steady_log, write_log

CELL = CellType("plain", "li-ion", 2.5, 2.5, 4.2, 10, 2.5)


@pytest.fixture
def box(tmp_path):
    save_cell_type(CELL)
    generator = np.random.default_rng(0)
    (folder := tmp_path / "box").mkdir()
    for number in range(1, 12):
        write_log(folder / f"c{number}.csv", sloping_log(generator.normal(2.4, 0.03), generator.normal(0, 0.004)))
    return folder


def test_the_order_of_the_files_does_not_matter(box):
    files = sorted(box.iterdir())
    first = json.dumps(to_json(sort_files(files, CELL)))
    random.Random(0).shuffle(files)
    assert json.dumps(to_json(sort_files([*files, files[0]], CELL))) == first


def test_each_rejection_has_its_reason_and_an_unreadable_file_is_listed(box):
    lfp = sloping_log()
    for name, log in {
        "cut": sloping_log().rows(slice(150)),
        "idle": steady_log(0, 3.7, 100),
        "slow": sloping_log(current_a=1.25),
        "small": sloping_log(1.9),
        "other": replace(lfp, voltage_v=lfp.voltage_v - 2.2),
    }.items():
        write_log(box / f"{name}.csv", log)
    (box / "notes.txt").write_text("arrived on Monday", encoding="utf-8")
    outcome = sort_files([box], replace(CELL, acceptance=Acceptance(min_capacity_ah=2, max_resistance_ohm=0.001)))
    assert {cell.id: cell.rejected for cell in outcome.rejects} == {
        "cut": "Incomplete run: the discharge stops at 3.527 V",
        "idle": "Incomplete run: it holds no discharge",
        "slow": "Another current: 1.25 A, not the batch's 2.50 A",
        "small": "Capacity 1.900 Ah is below the limit of 2.000 Ah",
        "other": "Another cell type: it discharges at about 1.48 V, and plain works from 2.5 to 4.2 V",
    }
    assert [path.name for path in outcome.unreadable] == ["notes.txt"]
    assert (len(outcome.packs), len(outcome.spares)) == (3, 2)


def test_packs_can_be_kept_to_the_consistent_class(box):
    outcome = sort_files([box], CELL, SortOptions("2p", "consistent"))
    assert {cell.class_number for cell in outcome.cells if cell.pack} == {1}
    assert len(outcome.packs) == outcome.classes[0].cells // 2
    assert any("one plateau" in note for note in outcome.notes)


def test_command_line_gives_json_and_a_table(box, cli, tmp_path):
    (box / "c1.csv").rename(box / "=1+1.csv")
    answer = cli("sort", box, "--cell", "plain", "--pack", "2s2p", "--out", tmp_path / "table.csv", "--json").json
    assert [len(pack) for pack in answer["packs"]] == [4, 4]
    assert answer["cells"][0].keys() >= {"id", "class", "type", "rejected", "capacity_ah"}
    assert [cell["id"] for cell in answer["cells"]][-3:] == ["c9", "c10", "c11"]
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["Capacity / Ah"]) for row in rows] == pytest.approx(
        [c["capacity_ah"] for c in answer["cells"]], 1e-5
    )
    assert not any(row["Cell"].startswith("=") for row in rows)


@pytest.mark.parametrize(("count", "words"), [(1, "Too few different cells"), (2, "needs 3 cells"), (6, "uniform")])
def test_few_or_identical_cells_get_a_clear_answer(box, cli, tmp_path, count, words):
    files = [write_log(tmp_path / f"{number}.csv", sloping_log()) for number in range(count)]
    answer = cli("sort", *files, "--cell", "plain")
    assert answer.status == 0
    assert words in answer.out
    assert "nan" not in answer.out.lower()


def test_bad_input_is_refused_and_replaces_nothing(box, cli, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    before = (box / "c1.csv").read_bytes()
    for arguments, cause in [
        ([empty], "holds no files"),
        ([tmp_path / "missing"], "cannot be read"),
        ([box, "--pack", "three"], "not a pack layout"),
        ([box, "--out", box / "c1.csv"], "also an input"),
    ]:
        answer = cli("sort", *arguments, "--cell", "plain")
        assert (answer.status, cause in answer.err) == (2, True), answer.err
    assert (box / "c1.csv").read_bytes() == before


def test_measured_cells_make_close_packs(measured):
    assert [str(figure) for figure in measured_figures(measured) if not figure.holds] == []


def test_unlike_sensing_and_temperatures_raise_warnings():
    def cell(number, **facts):
        found = replace(sloping(2.4 + number / 100), temperature_c=facts.pop("temperature_c", 22.0))
        return Reading(SortedCell(str(number), Path(), found, **{"four_wire": True, **facts}))

    usual = [cell(number) for number in range(4)]
    assert sort_readings(usual, CELL).warnings == ()
    sensing, warmth = sort_readings([*usual, cell(4, four_wire=False), cell(5, temperature_c=30.0)], CELL).warnings
    assert "1 cell had two-wire" in sensing
    assert "22 to 30 °C" in warmth


def with_caveats(capacity_ah, **errors):
    caveats = tuple(Caveat(kind, f"Retest: {kind}.", {"capacity_ah": error}) for kind, error in errors.items())
    return Reading(SortedCell(str(capacity_ah), Path(), sloping(capacity_ah), caveats=caveats))


def test_a_cell_whose_capacity_is_in_doubt_is_held_back_and_not_rejected():
    readings = [
        with_caveats(2.40),
        with_caveats(2.41, gap=(0, 0.01)),
        with_caveats(2.42, gap=(0, 0.02)),
        with_caveats(2.43, not_full=AT_LEAST),
        with_caveats(2.299, gap=(0, 0.005)),
        with_caveats(2.25, gap=(0, 0.005)),
        with_caveats(1.2, gap=UNKNOWN),
    ]
    outcome = sort_readings(readings, replace(CELL, acceptance=Acceptance(min_capacity_ah=2.3)), SortOptions("2p"))
    assert {cell.id for cell in outcome.held_back} == {"2.42", "2.43", "2.299", "1.2"}
    assert [cell.id for cell in outcome.rejects] == ["2.25"]
    assert "2 passed, 1 rejected, 4 held back" in headline(outcome)
    answer = to_json(outcome)
    assert (answer["cells"][0]["rejected"], answer["cells"][0]["held_back"]) == ("Held back: Retest: gap", True)
    assert [sorted(pack) for pack in answer["packs"]] == [["2.4", "2.41"]]


def test_recovery_in_a_string_holds_a_cell_back_only_above_half_a_percent():
    readings = [with_caveats(2.40, rested=(-0.01, 0.01)), with_caveats(2.41, rested=(-0.02, 0.02)), with_caveats(2.42)]
    assert [cell.id for cell in sort_readings(readings, CELL).held_back] == ["2.41"]


def test_a_partial_window_that_all_cells_share_is_a_warning():
    outcome = sort_readings([with_caveats(ah, partial_window=AT_LEAST) for ah in (2.40, 2.41, 2.42)], CELL)
    assert len(outcome.accepted) == 3
    assert "Retest: partial_window." in outcome.warnings[0]


def test_several_equally_small_cells_are_a_class_of_their_own_and_a_lone_one_is_an_outlier(tmp_path):
    random = np.random.default_rng(0)
    usual = [sloping(random.normal(2.4, 0.01), random.normal(0, 0.004)) for _ in range(42)]
    small = [sloping(capacity_ah) for capacity_ah in (1.80, 1.81, 1.82, 1.2)]
    readings = [Reading(SortedCell(str(at), Path(), each)) for at, each in enumerate(usual + small)]
    outcome, alone = sort_readings(readings, CELL), sort_readings(readings[:42], CELL)
    assert [cell.id for cell in outcome.rejects] == ["45"]
    assert ["42", "43", "44"] in [pack.ids for pack in outcome.packs if not pack.outside]
    assert outcome.classes[:-1] == alone.classes
    assert (outcome.classes[-1].cells, outcome.classes[-1].mean_capacity_ah) == (3, pytest.approx(1.81))
    write_batch_report(outcome, tmp_path / "sheet.html")
    assert "resemble each other" in (tmp_path / "sheet.html").read_text(encoding="utf-8")


def test_tolerances_have_units_and_ranges_and_a_batterys_default_grows_with_its_cells(box, cli):
    given = ["--capacity-tolerance", "0,5 %", "--curve-tolerance", "0.02 V", "--resistance-tolerance", "15"]
    answer = cli("sort", box, "--cell", "plain", *given, "--json").json
    assert answer["tolerances"] == pytest.approx({"capacity": 0.005, "curve_v": 0.02, "resistance": 0.15})
    marks = [(pack["outside"], pack["loose"]) for pack in answer["pack_details"]]
    assert marks == [(["capacity"] * (wide := p["capacity_spread"] > 0.005), wide) for p in answer["pack_details"]]
    assert marks[-1][1]
    for text in ("0", "-1", "nan", "2 mV", "0.02"):
        refused = cli("sort", box, "--cell", "plain", "--capacity-tolerance", text)
        assert (refused.status, "Give 0.05 to 100 %" in refused.err) == (2, True)
    assert tolerances_of(SortOptions(), load_cell_type("lead-acid-12v")).curve_v == pytest.approx(6 * 0.04)


def test_among_four_wire_runs_a_two_wire_cell_that_looks_bad_is_held_back():
    def cell(name, four_wire, *shape):
        return Reading(SortedCell(name, Path(), sloping(*shape), four_wire=four_wire))

    readings = [cell(str(at), True, 2.4 + at / 1000) for at in range(30)]
    readings += [cell("low", False, 2.4, -0.08), cell("short", False, 2.29), cell("small", True, 2.29)]
    outcome = sort_readings(readings, replace(CELL, acceptance=Acceptance(min_capacity_ah=2.3)))
    assert ([cell.id for cell in outcome.held_back], [cell.id for cell in outcome.rejects]) == (
        ["low", "short"],
        ["small"],
    )
