"""From whatever holds the quotes to a `Table`: text, an archive, a workbook, JSON or a frame."""

import importlib
import re
from typing import Any

from ..column import Table
from ..decode import as_text, read_content
from ..table import Named
from . import archive, frames, records, text

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old .xls format, or one with a password",
    b"%PDF": "a PDF",
}


def read_table(source: Any, named: Named, encoding: str | None) -> Table:
    if frames.holds_frames(source):
        return frames.read(source, named)
    content = read_content(source)
    if isinstance(content, bytes):
        content = archive.unpacked(content)
        if content.startswith(archive.ZIP):
            return _optional("workbook", "an Excel workbook").read(content, named)
        if content.startswith(b"PAR1"):
            return _optional("parquet", "a Parquet file").read(content, named)
        for start, what in _UNREADABLE.items():
            if content.startswith(start):
                raise ValueError(f"the file is {what}. Save the table as CSV or .xlsx")
    content = as_text(content, encoding)
    is_json = re.match(r'[\s\[]*\{\s*"|\s*\[\s*[\[\]]', content)
    return (records if is_json else text).read(content, named)


def _optional(module: str, what: str) -> Any:
    """A reader whose library belongs to the extra `files`."""
    try:
        return importlib.import_module(f".{module}", __name__)
    except ModuleNotFoundError as error:
        raise ImportError(
            f'reading {what} needs {error.name}: in your clone, pip install ".[files]"'
        ) from None
