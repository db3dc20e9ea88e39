import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.storage.text import decode, parse_number
from cellbench.storage.toml_files import check_version, read_toml, write_toml
from estimation.errors import InputError


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(
            ("Zelle Nr. 4, 25 °C, 50 µA", name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        ("Größe für Prüfung", "cp1252"),
        ("Аккумулятор новый", "cp1251"),
        ("数据序号,时间,电流,电压", "gbk"),
        ("リチウム電池の試験", "cp932"),
        ("리튬 배터리 시험", "cp949"),
    ],
)
def test_text_is_decoded_however_it_was_saved(text, encoding):
    assert decode(f"a = {text}\r\nb\rc\n".encode(encoding)) == f"a = {text}\nb\nc\n"


def test_a_western_byte_does_not_spoil_a_utf8_file():
    assert decode("Größe ".encode() + "é".encode("cp1252") + b"\n") == "Größe é\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2,5", 2.5), (" 2.5 ", 2.5), ("0,500", 0.5), ("1.500", 1.5), (",5", 0.5), ("−3,45", -3.45), ("1,5e-3", 0.0015),
        ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1\xa0234,5", 1234.5), ("1,000,000", 1e6), ("１２", 12), ("3.", 3),
    ],
)  # fmt: skip
def test_numbers_as_people_type_them(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["", "abc", "nan", "inf", "1e999", "1,2,3", "1.2.3", "1_0", "2 V", "1 2", "--1", "(1)"]
)
def test_what_is_no_number_is_refused(text):
    with pytest.raises(InputError, match="not a number"):
        parse_number(text)


def test_a_comma_before_three_digits_is_not_guessed():
    with pytest.raises(InputError, match=r"1\.500 or 1500"):
        parse_number("1,500")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_reads_back(value):
    assert parse_number(repr(value)) == value


@given(st.text(max_size=12) | st.text("0123456789.,e- '", max_size=12))
def test_any_text_gives_a_number_or_a_sentence(text):
    try:
        assert isinstance(parse_number(text), float)
    except InputError as error:
        assert "Type" in str(error)


@pytest.fixture
def toml(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.toml").write_bytes(text.encode(encoding))
        return read_toml(tmp_path / "a.toml")

    return read


@pytest.mark.parametrize(
    "text",
    [
        'name = "é"\rcapacity_ah = 2.9\r',
        'name = "é"\ncapacity_ah = 2,9  # rated',
        "name\xa0= “é”\ncapacity_ah = 2.9",
        "```toml\nname = é\ncapacity ah: 2.9\n```",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_as_people_type_it(toml, text, encoding):
    assert toml(text, encoding) == {"name": "é", "capacity_ah": 2.9}


def test_repairing_one_line_leaves_arrays_and_strings_alone(toml):
    assert toml('a = [1,5]\nb = "2,5 “x”"\nc = 2,5\nd = "C:\\data\\a.csv"') == {
        "a": [1, 5], "b": "2,5 “x”", "c": 2.5, "d": "C:\\data\\a.csv",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("text", "words"),
    [("a = 1\nb = 1,500", "Line 2.*two numbers"), ("a = 1\na = 2", "line 2"), ("a =", "line 1"), ("a = [1", "bracket")],
)
def test_toml_without_one_clear_meaning_is_refused(toml, text, words):
    with pytest.raises(InputError, match=words):
        toml(text)


def test_a_name_that_fits_two_code_pages_is_not_guessed(toml, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1252")
    with pytest.raises(InputError, match="UTF-8"):
        toml('name = "电池"', "gbk")
    monkeypatch.setattr("locale.getencoding", lambda: "cp936")
    assert toml('name = "电池"', "gbk") == {"name": "电池"}


def test_toml_reads_back_and_newer_versions_are_refused(tmp_path):
    table = {"format_version": 2, "name": 'a "b"\n', "circuit": {"r": [0.1, 1e-9]}}
    write_toml(tmp_path / "a.toml", table)
    assert read_toml(tmp_path / "a.toml") == table
    check_version(table, 2, "It")
    with pytest.raises(InputError, match="Update"):
        check_version(table, 1, "It")
