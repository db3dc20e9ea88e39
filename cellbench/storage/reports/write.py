"""Writing reports and labels, as the output's suffix says: `.pdf` or `.html`."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import jinja2
from markupsafe import Markup

from cellbench.storage.files import check_output, write_atomic
from cellbench.storage.paths import resource
from cellbench.storage.reports.document import Chart, Charts, Label, Report
from cellbench.storage.reports.svg import chart_svg, label_pages_svg, printable
from estimation.errors import InputError, JobError

PAGE_WIDTH = 690
"""The width of a report's text, in CSS pixels: A4 less its margins."""


def check_report_path(out: Path, inputs: Iterable[Path] = ()) -> None:
    if out.suffix.lower() not in (".pdf", ".html", ".htm"):
        raise InputError(f"A report is a PDF or an HTML file, so {out.name} must end in .pdf or .html.")
    check_output(out, inputs)


def write_reports(reports: Sequence[Report], footer: str, out: Path, inputs: Iterable[Path] = ()) -> None:
    """One file in which each report starts a new page."""
    check_report_path(out, inputs)
    as_pdf = out.suffix.lower() == ".pdf"
    pictures: list[str] = []

    def draw(chart: Chart, block: Charts) -> Markup:
        width = (PAGE_WIDTH - 4) // len(block.charts)
        pictures.append(chart_svg(chart, width, block.height))
        image = f'<img src="picture:{len(pictures) - 1}" width="{width}" height="{block.height}">'
        return Markup(image if as_pdf else pictures[-1])

    page = _render("reports.html", reports=reports, footer=footer, draw=draw, for_pdf=as_pdf)
    _write(out, page, lambda pdf, path: pdf.write_document(page, pictures, reports[0].title, footer, path))


def write_label_pages(labels: Sequence[Label], out: Path, inputs: Iterable[Path] = ()) -> None:
    check_report_path(out, inputs)
    pages = label_pages_svg(labels)
    _write(out, _render("labels.html", pages=pages), lambda pdf, path: pdf.write_pages(pages, "Labels", path))


def _render(template: str, **values: Any) -> str:
    source = resource(f"templates/{template}").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    return printable(environment.from_string(source).render(values))


def _write(out: Path, page: str, print_pdf: Callable[[ModuleType, Path], None]) -> None:
    with write_atomic(out) as scratch:
        if out.suffix.lower() != ".pdf":
            scratch.write_text(page, encoding="utf-8")
            return
        try:
            from cellbench.storage.reports import pdf
        except ImportError as error:
            raise JobError(
                f"A PDF needs Qt, which cannot be loaded ({error}). Install that library, or write an .html report."
            ) from error
        print_pdf(pdf, scratch)
