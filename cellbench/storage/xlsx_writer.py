"""Writing xlsx workbooks.

The XML is written here since the libraries round to 16 digits and need minutes for a full sheet.
"""

import itertools
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from cellbench.storage.files import write_atomic

SHEET_ROWS = 1_048_576
_MAX_TEXT = 32_000
_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_UNWRITABLE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_STYLES = (
    f'<styleSheet {_MAIN}><fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts><fills count="2"><fill><patternFill '
    'patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills><borders count="1"><border/>'
    '</borders><cellStyleXfs count="1"><xf/></cellStyleXfs><cellXfs count="3"><xf xfId="0"/>'
    '<xf xfId="0" numFmtId="49" applyNumberFormat="1"/><xf xfId="0" fontId="1" applyFont="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)
_TEXT_STYLE, _LABEL_STYLE = 1, 2


@dataclass(frozen=True)
class Worksheet:
    """Text is always stored as text, never as a formula. None and NaN are empty cells."""

    name: str
    labels: Sequence[str]
    rows: Iterable[Sequence[object]]


def write_workbook(path: Path, sheets: Iterable[Worksheet], inputs: Iterable[Path] = ()) -> None:
    """Write whole or not at all. Rows that do not fit in "Data" go on in "Data 2", under the same labels."""
    names = []
    with write_atomic(path, inputs) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        for sheet in sheets:
            for number, rows in enumerate(_parts(iter(sheet.rows)), 1):
                names.append(sheet.name if number == 1 else f"{sheet.name} {number}")
                with archive.open(f"xl/worksheets/sheet{len(names)}.xml", "w") as part:
                    for text in _sheet_xml(sheet.labels, rows):
                        part.write(text.encode())
        for name, text in _package_parts(names).items():
            archive.writestr(name, _XML + text)


def _parts(rows: Iterator[Sequence[object]]) -> Iterator[Iterator[Sequence[object]]]:
    yield itertools.islice(rows, SHEET_ROWS - 1)
    for first in rows:
        yield itertools.chain([first], itertools.islice(rows, SHEET_ROWS - 2))


def _sheet_xml(labels: Sequence[str], rows: Iterator[Sequence[object]]) -> Iterator[str]:
    block = list(itertools.islice(rows, 2000))
    widths = [
        min(80, 3 + max([len(label), 9, *(len(text) for row in block[:200] if isinstance(text := row[at], str))]))
        for at, label in enumerate(labels)
    ]
    columns = "".join(
        f'<col min="{n}" max="{n}" width="{width}" customWidth="1"/>' for n, width in enumerate(widths, 1)
    )
    yield (
        f'{_XML}<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" '
        f'activePane="bottomLeft" state="frozen"/></sheetView></sheetViews><cols>{columns}</cols><sheetData>'
        f'<row r="1">{"".join(_text(label, _LABEL_STYLE) for label in labels)}</row>'
    )
    line = 2
    while block:
        yield "".join([f'<row r="{n}">{"".join(map(_cell, row))}</row>' for n, row in enumerate(block, line)])
        line, block = line + len(block), list(itertools.islice(rows, 2000))
    yield "</sheetData></worksheet>"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"<c><v>{float(value)!r}</v></c>" if math.isfinite(value) else "<c/>"
    if isinstance(value, bool):
        return f'<c t="b"><v>{value:d}</v></c>'
    if isinstance(value, int):
        return f"<c><v>{value}</v></c>"
    return "<c/>" if value is None or value == "" else _text(str(value), _TEXT_STYLE)


def _text(text: str, style: int) -> str:
    safe = escape(_UNWRITABLE.sub("\ufffd", text[:_MAX_TEXT]))
    return f'<c s="{style}" t="inlineStr"><is><t xml:space="preserve">{safe}</t></is></c>'


def _relations(*targets: tuple[str, str]) -> str:
    each = (
        f'<Relationship Id="rId{n}" Type="{_LINKS}/{kind}" Target="{target}"/>'
        for n, (kind, target) in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{"".join(each)}</Relationships>'


def _package_parts(names: list[str]) -> dict[str, str]:
    """The parts that tie the sheets together (ECMA-376)."""
    parts = [("worksheet", f"worksheets/sheet{n}.xml") for n in range(1, len(names) + 1)] + [("styles", "styles.xml")]
    types = "".join(
        f'<Override PartName="/xl/{part}" ContentType="{_TYPE}.{kind}+xml"/>'
        for kind, part in [*parts, ("sheet.main", "workbook.xml")]
    )
    sheets = "".join(f'<sheet name={quoteattr(name)} sheetId="{n}" r:id="rId{n}"/>' for n, name in enumerate(names, 1))
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": _relations(("officeDocument", "xl/workbook.xml")),
        "xl/_rels/workbook.xml.rels": _relations(*parts),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_LINKS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{sheets}</sheets></workbook>",
        "xl/styles.xml": _STYLES,
    }
