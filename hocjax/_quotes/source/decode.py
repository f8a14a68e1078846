"""From a path or an open file to bytes, and from bytes to text."""

import os

MAX_BYTES = 50_000_000

# All agree with ASCII on digits and separators, so a wrong guess cannot change a number.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]


def read_content(source: object) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            require_small(os.fstat(file.fileno()).st_size)
            return read_content(file)
    if hasattr(source, "read_bytes") and hasattr(source, "open"):  # a resource in an archive
        with source.open("rb") as file:
            return read_content(file)
    if not hasattr(source, "read"):
        fault = "source must be a path, an open file, or a pandas or polars data frame"
        raise ValueError(f"{fault}, got a {type(source).__name__}")
    content = source.read(MAX_BYTES + 1)
    require_small(len(content))
    return content


def as_text(content: bytes | str, encoding: str | None) -> str:
    if not isinstance(content, str):
        encoding = encoding or _marked(content) or _guessed(content)
        try:
            content = content.decode(encoding)
        except LookupError:
            fault = f'encoding must be a name such as "cp1252", got {encoding!r}'
            raise ValueError(fault) from None
        except UnicodeDecodeError as error:
            fault = f"byte {error.start} of the file is not {encoding}"
            raise ValueError(f"{fault}. Name its encoding with encoding=...") from None
    return content.replace("\ufeff", "").replace("\0", "")


def require_small(size: int, subject: str = "the file holds") -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{subject} more than the limit of {MAX_BYTES // 10**6} MB. Split it up")


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or UTF-16's zero in every other byte."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):  # the longer marks first
        if data.startswith("\ufeff".encode(encoding)):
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
    return data.decode(encoding, "ignore") == data.decode(encoding, "replace")
