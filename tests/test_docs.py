import re
import shlex
from pathlib import Path

import pytest

from cellbench.cli.app import command_names
from cellbench.storage.cell_types import load_cell_type

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def first_block(page, language):
    return re.search(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)[1]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text_of(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


@pytest.mark.parametrize("name", command_names())
def test_every_command_is_in_the_reference(name):
    assert f"`{name}" in text_of("docs/command-line.md")


def test_the_tour_of_the_command_line_runs(qapp, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in first_block("docs/command-line.md", "sh").splitlines():
        answer = cli(*shlex.split(line)[1:])
        assert answer.status == 0, f"{line}: {answer.err}"
    assert (tmp_path / "labels.pdf").read_bytes().startswith(b"%PDF")


def test_the_documented_cell_type_loads(tmp_path):
    (tmp_path / "cell.toml").write_text(first_block("docs/cell-types.md", "toml"), encoding="utf-8")
    assert load_cell_type(tmp_path / "cell.toml").max_charge_a == 2.9
