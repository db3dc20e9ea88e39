"""Text and numbers as people save and type them."""

import codecs
import locale
import math
import re
import unicodedata
from pathlib import Path

from estimation.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1251", "gbk", "cp932", "cp949", "cp950"]
_MINUS = str.maketrans("−–‐‑’", "----'")
_NUMBER = re.compile(r"([+-]?) ?(\d(?:[\d.,']| (?=\d{3}))*|[.,]\d+)([eE][+-]?\d{1,4})?(-?) ?([^\d\s.,:+-].{0,11})?")
_GROUPS = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A UTF-8 file may hold a few bytes that another program added in the Western code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("western", _as_western)


def detect_encoding(data: bytes) -> str:
    """The encoding of a file that starts with `data`: by its mark, else UTF-8, else the likeliest Windows code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    if data.isascii():
        return "utf-8"
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(data)
    broken = len(re.findall("[\udc80-\udcff]", text))
    if broken <= len(re.findall("[^\0-\x7f\udc80-\udcff]", text)):
        return "utf-8"
    return _code_page(data)


def _code_page(data: bytes) -> str:
    local = codecs.lookup(locale.getencoding()).name
    # Western text has its accents singly among plain letters; other scripts fill whole words.
    if not re.search(rb"[\x80-\xfe]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", data):
        return local if local.startswith("cp125") else "cp1252"
    if local in _CODE_PAGES:
        return local
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"(?:[\x80-\xfe][\x40-\xfe]?)+", data)[:500])
    best = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=1.0).best()
    return best.encoding if best else "cp1252"


def check_code_page(data: bytes, path: Path) -> None:
    """Refuse a file whose text `decode` could only guess at."""
    if _is_uncertain(data):
        raise InputError(f"The text in {path} could be in a Chinese or a Korean code page. Save the file as UTF-8.")


def _is_uncertain(data: bytes) -> bool:
    """Whether the bytes are everyday Chinese and everyday Korean alike, and this computer's code page is neither."""
    words = re.findall(rb"[\x80-\xff]+", data)
    return (
        detect_encoding(data) in ("gbk", "cp949")
        and codecs.lookup(locale.getencoding()).name not in ("gbk", "cp949")
        and all(re.fullmatch(rb"(?:[\xb0-\xc8][\xa1-\xfe])+", word) for word in words)
    )


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends and without marks or NULs. Never fails: a damaged byte becomes some character."""
    encoding = encoding or detect_encoding(data)
    text = data.decode(encoding, "western" if encoding == "utf-8" else "replace")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\0", ""), ("\x1a", ""), ("\ufeff", "")):
        if old[0] in text:
            text = text.replace(old, new)
    return text


def split_number(text: str, decimal: str | None = None) -> tuple[float, str]:
    """A number in any common notation and the unit typed beside it; NaN if it is none.

    `decimal` ("." or ",") settles 1,234 and 1.234. Without it the first is NaN and the second has a decimal point.
    """
    text = unicodedata.normalize("NFKC", text[:80]).translate(_MINUS).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _NUMBER.fullmatch(text)
    if match is None or (match[1] and match[4]):
        return math.nan, ""
    digits = match[2]
    mark = decimal_mark(digits) or decimal or "."
    whole, _, fraction = digits.partition(mark)
    if not whole.isdecimal() and whole:
        if not _GROUPS.fullmatch(whole) or (decimal is None and is_ambiguous(digits)):
            return math.nan, ""
        whole = re.sub(r"\D", "", whole)
    if fraction and not fraction.isdecimal():
        return math.nan, ""
    value = float(f"{match[1]}{match[4]}{whole}.{fraction}{match[3] or ''}")
    return value if math.isfinite(value) else math.nan, match[5] or ""


def decimal_mark(digits: str) -> str | None:
    """The decimal mark that a number's own digits prove, as 12,5 and 1,234,567 do and 1,234 does not."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0:
        return None
    if not _GROUPS.fullmatch(digits):
        return digits[last]
    return None if digits.count(digits[last]) == 1 else {".": ",", ",": "."}[digits[last]]


def is_ambiguous(text: str) -> bool:
    """Whether a comma in the number could be a decimal mark or a thousands mark."""
    return re.fullmatch(r"\s*[+-]?[1-9]\d{0,2},\d{3}\s*", text) is not None


def parse_number(text: str) -> float:
    """A finite number typed with a decimal point or a decimal comma. `InputError` for anything else, and for 1,500."""
    if is_ambiguous(text):
        readings = text.strip().replace(",", "."), text.strip().replace(",", "")
        raise InputError(f'"{text}" could mean two numbers. Type {readings[0]} or {readings[1]}.')
    value, unit = split_number(text)
    if unit or math.isnan(value) or len(text) > 80 or "(" in text:
        raise InputError(f'"{text}" is not a number. Type one such as 2.5.')
    return value
