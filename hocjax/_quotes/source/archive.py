"""Compressed files, unpacked in memory and never beyond the size limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib

from ..table.column import listed
from .decode import MAX_BYTES, require_small

ZIP = b"PK\x03\x04"
_STREAMS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MOST_LAYERS = 3
_CLUTTER = re.compile(r"(?i)(.*/)?(__MACOSX/.*|\.[^/]*|(readme|licen[cs]e)[^/]*|[^/]*\.pdf)|.*/")
# What a damaged, encrypted or unusually compressed archive raises.
_FAULTS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(content: bytes) -> bytes:
    """The one file inside an archive. Anything else, a workbook included, is returned as it is."""
    for _ in range(_MOST_LAYERS + 1):
        try:
            inner = _inside(content)
        except _FAULTS as error:
            what = "an Excel workbook or a zip archive" if content.startswith(ZIP) else "compressed"
            fault = f"the file is {what}, but cannot be unpacked: {str(error)!r}"
            raise ValueError(f"{fault}. Download or save it again, with no password") from None
        if inner is None:
            return content
        require_small(len(inner), "the file unpacks to")
        content = inner
    raise ValueError(f"the file is packed more than {_MOST_LAYERS} times over. Unpack it first")


def _inside(content: bytes) -> bytes | None:
    for start, codec in _STREAMS.items():
        if content.startswith(start):
            with codec.open(io.BytesIO(content)) as stream:
                return stream.read(MAX_BYTES + 1)
    if not content.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        # zipfile stops at the declared size, but bounds each read only for stored or deflated data.
        require_small(sum(member.file_size for member in members), "the file unpacks to")
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise RuntimeError("its compression is not deflate")
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            for member in members:  # one that understates its size fails its checksum here
                with archive.open(member) as stream:
                    while stream.read(1 << 20):
                        pass
            return None
        names = [name for name in names if not _CLUTTER.fullmatch(name)]
        if len(names) != 1:
            fault = f"the zip archive must hold one table, but holds {listed(names) or 'none'}"
            raise ValueError(f"{fault}. Unpack the one to read")
        with archive.open(names[0]) as stream:
            return stream.read(MAX_BYTES + 1)
