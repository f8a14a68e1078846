"""From whatever holds a table to its cells: text, an archive, a workbook, JSON or a frame."""

import importlib
import re
from collections.abc import Callable
from types import ModuleType

from ..table.shapes import Table, Vocabulary
from . import archive, frames, records, text
from .decode import as_text, read_content

_UNREADABLE = {b"\xd0\xcf\x11\xe0": "in the old .xls format, or has a password", b"%PDF": "a PDF"}


def read_table(
    source: object,
    vocabulary: Vocabulary,
    encoding: str | None = None,
    sheet: str | int | None = None,
    find_records: Callable[[object], list[records.Record]] = records.flat_records,
) -> Table:
    """Read any supported source. `find_records` extracts the rows from a parsed JSON document."""
    content = b"" if frames.is_frame(source) else read_content(source)
    if isinstance(content, bytes):
        content = archive.unpacked(content)
        if content.startswith(archive.ZIP):
            return _optional("workbook", "an Excel workbook").read(content, vocabulary, sheet)
        for start, what in _UNREADABLE.items():
            if content.startswith(start):
                raise ValueError(f"the file is {what}. Save the table as CSV or .xlsx")
    if sheet is not None:
        raise ValueError("sheet=... is for an Excel workbook, and this is none. Leave it out")
    if frames.is_frame(source):
        return frames.read(source)
    if content[:4] == b"PAR1":
        return _optional("parquet", "a Parquet file").read(content)
    content = as_text(content, encoding)
    is_json = re.match(r'[\s\[]*\{\s*"|\s*\[\s*[\[\]]', content)
    return records.read(content, find_records) if is_json else text.read(content, vocabulary)


def _optional(module: str, what: str) -> ModuleType:
    """Import a reader that needs a library from the optional extra `files`."""
    try:
        return importlib.import_module(f".{module}", __name__)
    except ModuleNotFoundError as error:
        advice = f'run `pip install {error.name}`, or `pip install ".[files]"` in your clone'
        raise ImportError(f"reading {what} needs {error.name}: {advice}") from None
