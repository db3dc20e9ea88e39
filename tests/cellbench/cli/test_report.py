import re
from html.parser import HTMLParser

import pypdfium2
import pytest
import zxingcpp

from cellbench.cli.app import run
from cellbench.reporting.batch_report import labels
from cellbench.sorting.sort import sort_files
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.reports.document import Label
from cellbench.storage.reports.write import write_label_pages
from cellbench.storage.run_index import write_note
from cellbench.storage.runs import open_run

AWKWARD = "<b>=1+1&amp;../x"


@pytest.fixture(scope="module")
def sof_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.h5"
    cell = ["--cell", "li-ion-18650", "--id", AWKWARD, "--operator", "night shift"]
    assert run(["run", "sof", *cell, "--sim", "--set", "rest_s=5", "--out", str(path)]) == 0
    write_note(path, "<script>alert(1)</script>")
    return path


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    assert run(["demo", "batch", str(folder), "--cells", "14", "--seed", "1"]) == 0
    return folder


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += f" {data}"


def text_of(path):
    if path.suffix == ".html":
        text = Page(path).text
    else:
        text = " ".join(page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(path.read_bytes()))
    return re.sub(r"\s+", " ", text)


def scanned(path):
    pages = pypdfium2.PdfDocument(path.read_bytes())
    return [code.text for page in pages for code in zxingcpp.read_barcodes(page.render(3, grayscale=True).to_numpy())]


@pytest.mark.parametrize("suffix", [".html", ".pdf"])
def test_a_runs_report_says_what_the_run_file_holds(qapp, cli, sof_run, tmp_path, suffix):
    assert cli("report", sof_run, "--out", tmp_path / f"report{suffix}").status == 0
    text, stored = text_of(tmp_path / f"report{suffix}"), open_run(sof_run)
    wanted = [AWKWARD, "night shift", "SIMULATED", "DL3031A", "Rest first 5 s", "<script>alert(1)</script>"]
    wanted += [f"{stored.result['max_power_w']:.1f} W", stored.events[-1].message]
    assert [words for words in wanted if words not in text] == []


def test_html_is_one_file_in_which_users_text_makes_no_tags(cli, sof_run, tmp_path):
    cli("report", sof_run, "--out", tmp_path / "report.html")
    tags = Page(tmp_path / "report.html").tags
    assert not [tag for tag, values in tags if tag in ("b", "script", "link") or {"src", "href"} & set(values)]
    assert sum(tag == "svg" for tag, _ in tags) >= 4


@pytest.mark.parametrize("suffix", [".html", ".pdf"])
def test_a_batchs_report_has_every_pack_and_every_reason(qapp, cli, batch, tmp_path, suffix):
    assert cli("report", batch, "--out", tmp_path / f"b{suffix}", "--json").json["kind"] == "batch"
    text, result = text_of(tmp_path / f"b{suffix}"), cli("sort", batch, "--cell", "zinc-silver-75ah", "--json").json
    reasons = [cell["rejected"] for cell in result["cells"] if cell["rejected"]]
    assert reasons and result["packs"]
    assert [words for words in [*reasons, *map(", ".join, result["packs"])] if words not in text] == []


def test_printed_labels_scan_as_their_cells_ids(qapp, tmp_path):
    ids = [AWKWARD, "Zelle-Ä7", "电池-12", "L" * 64, *(f"AZ-{number:04}" for number in range(22))]
    write_label_pages([Label(name, ["Class 1"]) for name in ids], tmp_path / "labels.pdf")
    assert sorted(scanned(tmp_path / "labels.pdf")) == sorted(ids)


def test_labels_come_pack_by_pack_with_the_rejects_last(batch):
    outcome = sort_files([batch], load_cell_type("zinc-silver-75ah"))
    made = labels(outcome)
    assert {label.cell_id for label in made[:3]} == set(outcome.packs[0].ids)
    assert made[0].lines[1] == "Pack 1" and made[-1].lines[0] == "REJECTED"


def test_another_cyclers_log_gets_a_report(cli, tmp_path):
    rows = "".join(f"{60 * n},{4.1 - n / 100},-2\n" for n in range(31))
    (tmp_path / "log.csv").write_text(f"Test Time / s,Voltage / V,Current / A\n{rows}")
    cli("report", tmp_path / "log.csv", "--out", tmp_path / "log.html")
    assert "1.000 Ah out" in text_of(tmp_path / "log.html")


def test_a_wrong_output_is_refused_and_nothing_is_written(cli, sof_run, tmp_path):
    before = sof_run.read_bytes()
    assert "must end in .pdf or .html" in cli("report", sof_run, "--out", sof_run).err
    assert cli("report", sof_run, "--out", tmp_path / "absent" / "x.pdf").status == 2
    assert sof_run.read_bytes() == before and not list(tmp_path.iterdir())
