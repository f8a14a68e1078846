"""From a path or an open file to text."""

import codecs
import os
import re
from typing import Any

MAX_BYTES = 50_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
}
# All agree with ASCII on digits and separators, so a wrong guess cannot change a number.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]


def read_text(source: Any, encoding: str | None) -> str:
    if isinstance(source, str | os.PathLike):
        _require_small(os.stat(source).st_size)
        with open(source, "rb") as file:
            return read_text(file, encoding)
    if hasattr(source, "read_bytes"):  # a package resource inside an archive
        data = source.read_bytes()
    elif hasattr(source, "read"):
        data = source.read(MAX_BYTES + 1)
    else:
        raise ValueError(
            f"source must be a path, an open file or a pandas data frame, got a "
            f"{type(source).__name__}. To build quotes from arrays, use Quotes(...)"
        )
    _require_small(len(data))
    text = data if isinstance(data, str) else _decode(data, encoding)
    text = text.replace("\ufeff", "").replace("\0", "")
    if re.match(r'[\s\[]*\{\s*"', text):
        raise ValueError("the file is JSON, as a saved fit is. Quotes must be a table, such as CSV")
    return text


def _require_small(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"the file is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Keep one underlying and one quote date in it"
        )


def _decode(data: bytes, encoding: str | None) -> str:
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"the file is {what}, not text. Save the table as CSV")
    encoding = encoding or _marked(data) or _guessed(data)
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f'encoding must be a name such as "cp1252", got {encoding!r}') from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"byte {error.start} of the file is not {encoding}. Name its encoding with encoding=..."
        ) from None


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or UTF-16's zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:1000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return None


def _guessed(data: bytes) -> str:
    if _decodes(data, "utf-8"):
        return "utf-8"
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    pages = [page for match in matches for page in match.could_be_from_charset]
    # Rows of numbers give the detector little to go on, so the commonest code page comes first
    # unless it is ruled out. It has the no-break spaces and currency signs of prices.
    pages = ["cp1252"] if not pages or "cp1252" in pages else pages
    return next((page for page in pages if _decodes(data, page)), "latin-1")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
