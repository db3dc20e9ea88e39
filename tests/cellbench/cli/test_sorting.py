import shutil
from dataclasses import replace

import pytest

from cellbench.sorting.batch import add_files
from cellbench.sorting.demo import CELL_TYPE, plan_demo, write_demo
from cellbench.storage.batches import Batch, create_batch
from cellbench.storage.cell_types import load_cell_type, save_cell_type


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_demo(folder, plan_demo(4))
    return folder


@pytest.fixture
def box(made, tmp_path):
    return shutil.copytree(made, tmp_path / "box")


def test_the_table_may_be_kept_among_the_runs_and_written_again(cli, box):
    for _ in range(2):
        answer = cli("sort", box, "--cell", CELL_TYPE, "--out", box / "table.csv", "--json")
        assert (answer.status, answer.err, len(answer.json["cells"])) == (0, "", 4)


def test_csv_is_not_written_under_the_name_of_a_workbook(cli, box):
    answer = cli("sort", box, "--cell", CELL_TYPE, "--out", box / "table.xlsx")
    assert (answer.status, "must end in .csv" in answer.err, (box / "table.xlsx").exists()) == (2, True, False)


def test_a_run_beside_its_own_export_gets_a_warning(cli, box):
    cli("export", box / "DEMO-002.h5", "--out", box / "extra.bdf.csv")
    assert "DEMO-002 and extra have exactly the same readings" in cli("sort", box, "--cell", CELL_TYPE).err


@pytest.mark.parametrize(("command", "name"), [("sort", "type.csv"), ("report", "type.html")])
def test_the_cell_type_is_an_input_too(cli, box, tmp_path, command, name):
    path = save_cell_type(replace(load_cell_type(CELL_TYPE), circuit=None), tmp_path / name)
    before = path.read_bytes()
    assert cli(command, box, "--cell", path, "--out", path).status == 2
    assert path.read_bytes() == before


def test_an_unknown_type_is_refused_also_for_a_single_run(cli, box):
    assert cli("report", box / "DEMO-001.h5", "--cell", "nickel", "--out", box / "x.html").status == 2


@pytest.mark.parametrize(("given", "said"), [((), "1 pack of 4p"), (("--pack", "2p"), "2 packs of 2p")])
def test_a_saved_batch_keeps_its_layout_unless_another_is_given(cli, box, given, said):
    path = create_batch(add_files(Batch("Lot 7", CELL_TYPE, pack="4p"), box.iterdir()))
    assert cli("report", path, *given, "--out", box / "x.html").status == 0
    assert said in (box / "x.html").read_text(encoding="utf-8")
