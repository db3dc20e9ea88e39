import csv

import numpy as np
import pytest

from cellbench.storage.tables import read_table, write_table
from cellbench.storage.xlsx_writer import Worksheet, write_workbook
from estimation.errors import InputError

CLEAN = "Cell,Elapsed Time / h,Capacity / Ah\n007,0,2.5\n007,1200.5,2.25\nB2,24,\n"


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "checks.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "checks.csv")

    return call


def assert_clean(table):
    assert table.texts(table.require("cell")) == ["007", "007", "B2"]
    assert table.numbers(table.require("Elapsed Time / h"), "h") == pytest.approx([0, 1200.5, 24])
    np.testing.assert_array_equal(table.numbers(table.require("Capacity"), "Ah"), [2.5, 2.25, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        f"```\n{CLEAN}Total,1224.5,4.75\n```\n",
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace(",", "\t").replace("\n", "\t\r\n").upper(),
        "Weekly checks\nExported,2025-03-04\n\n" + CLEAN + ",,\n\n",
        "Cell,Elapsed time,Capacity\n,min,mAh\n007,0,2500\n\n007,72030,2250\nB2,1440,n/a",
        'cell,"elapsed\ntime",capacity_ah\n007,0:00:00,2.5 Ah\n007,1200:30:00,2250 mAh\nB2,24:00:00\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    assert_clean(read(text, encoding))


def test_a_workbook_is_a_table_too(tmp_path):
    rows = [["007", 0.0, 2.5], ["007", 1200.5, 2.25], ["B2", 24.0, None]]
    write_workbook(tmp_path / "a.xlsx", [Worksheet("Checks", ["Cell", "Elapsed Time / h", "Capacity / Ah"], rows)])
    assert_clean(read_table(tmp_path / "a.xlsx"))


def test_ids_that_look_like_numbers_keep_their_spelling(read):
    table = read("Cell;Group;Capacity\n1.10;1.75C;2,5\n1.1;+1;2,25\n")
    assert table.rows == [["1.10", "1.75C", "2.5"], ["1.1", "+1", "2.25"]]


def test_percent_becomes_a_fraction(read):
    table = read("SOC (%),SOH\n50,85%\n100,0.9\n")
    assert [table.numbers(label, "1").tolist() for label in table.labels] == [[0.5, 1], [0.85, 0.9]]


def test_one_typing_error_is_named_and_does_not_hide_its_column(read):
    table = read(CLEAN.replace("1200.5", "#REF!"))
    assert "Elapsed Time / h" in table.numeric_labels()
    with pytest.raises(InputError, match=r'Line 3 of checks\.csv has "#REF!"'):
        table.numbers("Elapsed Time / h")


def test_wrong_columns_are_refused(read):
    table = read(CLEAN)
    with pytest.raises(InputError, match='no column "SOC"'):
        table.require("SOC")
    with pytest.raises(InputError, match="not in A"):
        table.numbers("Capacity / Ah", "A")
    with pytest.raises(InputError, match="more numbers than"):
        read(CLEAN.replace(".", ","))
    with pytest.raises(InputError, match="12:30"):
        read("Time,Current\n12:30,1\n13:30,2\n").numbers("Time", "s")


def test_formulas_are_written_as_text_and_read_back(tmp_path):
    texts = ["=1+1", "+A1", "-x", "@a", "'=1", 'a,"b"', "-1.5"]
    write_table(tmp_path / "a.csv", ["Id", "X", "Y"], [[text, -0.1, np.nan] for text in texts])
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        written = list(csv.reader(file))[1:]
    assert [row[0] for row in written] == ["'=1+1", "'+A1", "'-x", "'@a", "''=1", 'a,"b"', "-1.5"]
    assert written[0][1:] == ["-0.1", ""]
    assert read_table(tmp_path / "a.csv").texts("Id") == texts
