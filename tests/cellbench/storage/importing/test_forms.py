"""A known log as people save it reads the same; a mangled one ends in a result or a sentence."""

import bz2
import gzip
import io
import lzma
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cellbench.storage.importing import delimited, table_reader
from cellbench.storage.importing import read as reading
from cellbench.storage.importing.fast_parser import scan
from cellbench.storage.importing.options import MappingNeeded
from cellbench.storage.importing.read import read_log
from cellbench.storage.importing.source import Limits
from cellbench.storage.tables import read_table
from estimation.errors import Cancelled, InputError
from support.exports import EXPORTS, LOG, assert_same, bdf, hms, known_log, table

TIMES = {
    "s": lambda s: f"{s.t:.1f}",
    "ms": lambda s: f"{1000 * s.t:.0f}",
    "min": lambda s: f"{s.t / 60:.2f}",
    "h": lambda s: f"{s.t / 3600:.4f}",
    "h:m:s": lambda s: hms(s.t),
    "clock": lambda s: f"{s.when:%H:%M:%S}",
    "ISO": lambda s: s.when.isoformat(),
    "day first": lambda s: f"{s.when:%d/%m/%Y %H:%M:%S}",
    "month first": lambda s: f"{s.when:%m/%d/%y %I:%M:%S %p}",
    "named month": lambda s: f"{s.when:%d %b %Y %H:%M:%S}",
}


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", data)
    return buffer.getvalue()


@st.composite
def saved_logs(draw):
    pick = lambda *options: draw(st.sampled_from(options))  # noqa: E731
    separator, comma, quoted = pick(",", ";", "\t", "|"), draw(st.booleans()), draw(st.booleans())
    assume(quoted or not (comma and separator == ","))
    time = pick(*TIMES)
    (volts, per_v), (amps, per_a) = pick(("V", 1), ("mV", 1e3)), pick(("A", 1), ("mA", 1e3), ("µA", 1e6))
    notation = pick("{:.4f}", "{:.6E}", "{:+.5f}")
    columns = [
        (pick("Time", "Test Time", "Zeit"), time if time in ("s", "ms", "min", "h") else "", TIMES[time]),
        (pick("Voltage", "U", "Spannung"), volts, lambda s: notation.format(s.v * per_v)),
        (pick("Current", "I", "Strom"), amps, lambda s: notation.format(s.i * per_a)),
        ("Temperature", "°C", lambda s: "" if s.number % 7 == 0 else f"{s.celsius}"),
        ("Remark", "", lambda s: "checked" if s.number == 5 else ""),
    ]
    columns = draw(st.permutations(columns))
    style, case = (
        pick("{} ({})", "{}/{}", "{} [{}]", "{}_{}", " {} / {} ", "units row"),
        pick(str, str.lower, str.upper),
    )
    rows = [[case(style.format(name, unit) if unit and "{" in style else name) for name, unit, _ in columns]]
    rows += [[unit for _, unit, _ in columns]] if style == "units row" else []
    rows += [[cell(s).replace(".", ",") if comma else cell(s) for _, _, cell in columns] for s in LOG]
    for at in draw(st.lists(st.integers(3, len(rows)), max_size=2)):
        rows.insert(at, pick([""], [""] * 5))
    rows = pick([], [["Cell 17 at 25 °C"], [""]], [["Exported", "2025-03-05"], ["Rows", "60"]]) + rows
    joint, tail = pick(separator, separator + " "), pick("", separator)
    lines = [joint.join(f'"{cell}"' if quoted else cell for cell in row) + tail for row in rows]
    end = pick("\n", "\r\n", "\r")
    text = end.join(lines) + pick("", end, end * 3)
    data = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"), "replace")
    return pick(bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped)(data)


@settings(max_examples=200)
@given(saved_logs())
def test_any_way_of_saving_gives_the_same_log(read, data):
    recording = read(data)
    assert_same(recording.log)
    np.testing.assert_array_equal(recording.log.temperature_c, [s.celsius if s.number % 7 else np.nan for s in LOG])
    assert not any("dropped" in warning for warning in recording.warnings)


@st.composite
def mangled(draw):
    data = bytearray(draw(st.sampled_from(list(EXPORTS.values()))).encode()[: draw(st.integers(1, 6000))])
    junk = st.sampled_from([b"", b"\n", b",", b"\t", b'"', b"\0", b"-", b"1e999", b"9" * 30, b":", b"nan", b"\xff"])
    for _ in range(draw(st.integers(0, 6))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 40))] = draw(junk | st.binary(max_size=8))
    packed = draw(st.sampled_from([bytes, bytes, bytes, gzip.compress, zipped]))(bytes(data))
    return packed[: len(packed) - draw(st.sampled_from([0, 0, 9]))]


@settings(max_examples=300)
@given(mangled() | st.binary(max_size=200))
def test_a_damaged_file_gives_a_valid_log_or_a_sentence(read, tmp_path, data):
    try:
        log = read(data).log
    except InputError as error:
        assert "cell.dat" in str(error)
    else:
        assert np.isfinite([log.time_s, log.voltage_v, log.current_a]).all()
        assert np.all(np.diff(log.time_s) >= 0)
    try:
        found = read_table(tmp_path / "cell.dat")
    except InputError as error:
        assert "cell.dat" in str(error)
    else:
        assert {len(row) for row in found.rows} == {len(found.labels)}


@pytest.mark.parametrize("cut", range(1, 19))
def test_a_half_written_last_line_is_dropped_with_a_warning(read, cut):
    recording = read(bdf(LOG[:20])[: -1 - cut])
    assert_same(recording.log, LOG[:19])
    assert recording.warnings == ("1 row was dropped, the first at line 21, which is incomplete.",)


def test_a_short_last_number_without_a_line_end_is_kept(read):
    text = table("Time (s),U (V),I (A)", lambda s: f"{s.t},{s.v},{s.i:g}", LOG[:24])
    assert_same(read(text.rstrip()).log, LOG[:24])


def test_a_row_of_totals_is_not_a_sample(read):
    text = table("Row,Time (s),U (V),I (A)", lambda s: f"{s.number},{s.t},{s.v},{s.i}")
    recording = read(text + "Total,318600,220.4,-7.5\n")
    assert_same(recording.log)
    assert "line 62, which is a row of totals" in recording.warnings[0]


@pytest.mark.parametrize("cell", ["", "nan", "inf", "#DIV/0!", "about 4", "9.9e37"])
def test_unreadable_rows_are_counted_with_their_line(read, cell):
    recording = read(bdf().replace(f"{LOG[5].v:.4f}", cell, 1).replace(f"{LOG[9].v:.4f}", cell, 1))
    assert_same(recording.log, [s for s in LOG if s not in (LOG[5], LOG[9])])
    assert recording.warnings[0].startswith("2 rows were dropped, the first at line 7")


@pytest.mark.parametrize(
    "line",
    [
        lambda s: f"{s.t:,.1f};{s.v * 1000:,.1f};{s.i}",
        lambda s: f"{s.t:_.1f};{s.v * 1000:_.1f};{s.i}".replace(".", ",").replace("_", "."),
        lambda s: f"{s.t:_.1f};{s.v * 1000:_.1f};{s.i}".replace(".", ",").replace("_", "\xa0"),
        lambda s: f"{s.t} s;{s.v} V;{s.i * 1000:.0f}mA".replace("-", "−"),
        lambda s: f"{s.t};{s.v * 1000};{f'({-s.i})' if s.i < 0 else s.i}",
    ],
)
def test_numbers_as_a_spreadsheet_shows_them(read, line):
    assert_same(read(table("Time (s);Voltage (mV);Current (A)", line)).log)


def test_a_comma_that_could_mark_thousands_is_asked_about(read):
    text = "Time (s)\tVoltage (mV)\tCurrent (mA)\n0\t4,100\t-1,500\n10\t4,000\t-1,500\n"
    with pytest.raises(MappingNeeded, match="--decimal"):
        read(text)
    assert read(text, decimal="point").log.voltage_v.tolist() == [4.1, 4.0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (bdf([]), "no rows"),
        (bdf().replace(".", ","), "more numbers than labels"),
        (bdf() + table("Test Time / s,Current / A,Voltage / V", lambda s: "1,2,3", LOG[:4]), "second table"),
        (table("Cell,Time (s),U (V),I (A)", lambda s: f"A{s.number % 2},{s.t},{s.v},{s.i}"), "2 cells"),
        (bdf(sorted(LOG, key=lambda s: s.number * 37 % 61)), "Sort the rows"),
        (bytes(range(256)) * 20, "binary"),
        (gzip.compress(bdf().encode())[:-20], "incomplete"),
        (b"\xd0\xcf\x11\xe0" + bytes(900), "damaged"),
        (b"1," * 1_500_000, "over 1 MB"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path, words in ((tmp_path / "none.csv", "does not exist"), (tmp_path, "is a folder")):
        with pytest.raises(InputError, match=words):
            read_log(path)


@pytest.mark.parametrize(
    ("name", "cell_id"), [("A1.bdf.csv.gz", "A1"), ("cell 2.5Ah.csv", "cell 2.5Ah"), ("test.053", "test")]
)
def test_the_cell_id_is_the_name_without_suffixes(tmp_path, name, cell_id):
    (tmp_path / name).write_text(bdf())
    assert read_log(tmp_path / name).cell_id == cell_id


@pytest.mark.parametrize("limits", [Limits(rows=10**5, unpacked_bytes=10**9), Limits(rows=10**8, unpacked_bytes=10**7)])
def test_a_file_past_the_limits_is_refused_before_it_is_unpacked(tmp_path, monkeypatch, limits):
    monkeypatch.setattr(reading, "LOG_LIMITS", limits)
    (path := tmp_path / "a.gz").write_bytes(
        gzip.compress(bdf().encode()) + gzip.compress(b"10900.0,4.1,0\n" * 99999) * 500
    )
    fractions = []
    with pytest.raises(InputError, match="too large"):
        read_log(path, progress=lambda fraction, doing: fractions.append(fraction))
    assert len(fractions) < 12  # of 700 blocks


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 900)
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 333)
    monkeypatch.setattr(table_reader, "SCAN_FROM_BYTES", 0)


@pytest.mark.parametrize("name", EXPORTS)
def test_reading_in_blocks_changes_nothing(read, small_blocks, name):
    assert_same(read(EXPORTS[name].replace("\n", "\r\n")).log)


def test_faults_in_later_blocks_keep_their_line_numbers(read, small_blocks):
    samples = known_log(((-1, 400),), every_s=10)
    recording = read(bdf([*samples[:300], replace(samples[300], v=np.nan), *samples[301:]])[:-3])
    assert_same(recording.log, samples[:300] + samples[301:-1])
    assert recording.warnings == ('2 rows were dropped, the first at line 302, where the voltage is "nan".',)


def test_reading_can_be_cancelled(tmp_path, small_blocks):
    def cancel(fraction, doing):
        if fraction:
            raise Cancelled

    (tmp_path / "a.csv").write_text(bdf())
    with pytest.raises(Cancelled):
        read_log(tmp_path / "a.csv", progress=cancel)


def scanned(text, columns=1):
    out = np.empty((columns, 20_000))
    count = scan(np.frombuffer(text.encode(), np.uint8), ord(","), ord("."), np.arange(columns), out)
    return None if count < 0 else out[:, :count]


@pytest.mark.parametrize("notation", ["{!r}", "{:.6f}", "{:+.15E}", "{:.3e}"])
def test_the_compiled_reader_agrees_with_python_to_the_last_bit(notation):
    random = np.random.default_rng(0)
    values = random.choice([-1, 1], 20_000) * 10 ** random.uniform(-5, 9, 20_000)
    cells = [notation.format(value) for value in values.tolist()]
    assert scanned("\n".join(cells) + "\n")[0].tolist() == list(map(float, cells))


@given(st.text('0123456789.,-+eE "x\r', max_size=9))
@settings(max_examples=400)
def test_the_compiled_reader_accepts_only_what_python_does(line):
    if (values := scanned(f"{line},1\n", 2)) is not None:
        np.testing.assert_allclose(values[0, 0], float(line.strip() or "nan"), rtol=1e-14, atol=1e-300)
