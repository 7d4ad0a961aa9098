"""Bytes to text, however the file was saved."""

from __future__ import annotations

import codecs
import re
import stat
from pathlib import Path

from jaxbbo.case._values import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"PK\x03\x04": "is a zip archive or a workbook, not text",
    b"%PDF": "is a PDF; export the table as CSV",
    b"\x89HDF": "is NetCDF or HDF5; export the series as CSV",
    b"CDF\x01": "is NetCDF; export the series as CSV",
    b"PAR1": "is Parquet; export the table as CSV",
}
# What the letters beyond ASCII in such files are likely to spell.
_LIKELY = re.compile(r"°[CF]|m²|[€£¥]/|[\[(\" ][€£]|[a-zA-Z][äöüßéèàçñáíóúøå][a-z]")
_STRAY = re.compile("[\udc80-\udcff]")


class Unreadable(ValueError):
    """A file that cannot be read. The message follows the file's name."""


def quoted(text: str) -> str:
    """A file's own words for a message: on one line, and cut short."""
    text = " ".join(text[:5000].split())
    return f'"{text[:300]}{"..." * (len(text) > 300)}"'


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise Unreadable("is a folder, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise Unreadable("is not a regular file; save the data to one first")
        if status.st_size > limit:
            size = f"is {status.st_size / 1e6:,.0f} MB; the limit is {limit / 1e6:g} MB"
            raise Unreadable(f"{size}. Cut it down to what is needed")
        return path.read_bytes()
    except FileNotFoundError:
        raise Unreadable("no such file") from None
    except OSError as error:
        raise Unreadable(f"cannot be read: {error.strerror}") from None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_encoding(raw: bytes) -> str:
    sample = b"\n".join(line for line in raw[:500_000].splitlines() if not line.isascii())[:20_000]
    # Whole words beyond ASCII mean another script. A few accents are too little for statistics.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        scripts = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874"]
        if best := from_bytes(sample, cp_isolation=scripts).best():
            return best.encoding
    western = ("cp1252", "cp850", "mac_roman", "iso8859_15")
    return max(western, key=lambda name: len(_LIKELY.findall(sample.decode(name, "replace"))))


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with Unix line ends, and the name of the code page if that had to be guessed."""
    for mark, problem in _NOT_TEXT.items():
        if raw.startswith(mark):
            raise Unreadable(problem)
    encoding, guess = encoding or _marked_encoding(raw), None
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            line = raw[: getattr(error, "start", 0)].count(b"\n") + 1
            raise Unreadable(f"is not valid {encoding} text at line {line}; save it again as UTF-8") from None
        text = raw.decode("utf-8", "surrogateescape")
        strays = len(_STRAY.findall(text))
        if len(re.findall(r"[^\0-\x7f]", text)) >= 3 * strays:  # UTF-8, edited once in an older program
            text = _STRAY.sub(lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"), text)
            guess = "UTF-8 mixed with cp1252"
        else:
            guess = _legacy_encoding(raw)
            text = raw.decode(guess, "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise Unreadable("is not a text file")
    if not text.strip():
        raise Unreadable("is empty")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if fence := re.match(r"\s*```\w*", text):  # copied from a web page
        text = text[fence.end() :].rstrip().removesuffix("```")
    return text, guess
