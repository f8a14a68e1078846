"""Parquet files, through pyarrow."""

import contextlib
import io
import itertools
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from ..table.column import as_cell
from ..table.shapes import FrameTable, require_few
from .decode import require_small

_UNPACKS = "the file unpacks to"


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the file is Parquet, but cannot be read: {str(error)[:200]!r}") from None


@_reading()
def read(content: bytes) -> FrameTable:
    file = pq.ParquetFile(io.BytesIO(content))
    metadata, rows, size = file.metadata, file.metadata.num_rows, 0
    require_few(rows)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    require_small(sum(group.total_byte_size for group in groups), _UNPACKS)
    fields = [field for field in file.schema_arrow if not pa.types.is_nested(_entry(field.type))]
    names = [field.name for field in fields]
    # Text stays a dictionary, so that a long value is not copied into every row that repeats it.
    file = pq.ParquetFile(io.BytesIO(content), read_dictionary=range(metadata.num_columns))

    @_reading()
    def cells(i: int, most: int) -> list[str]:
        nonlocal size
        kind = fields[i].type
        is_fixed = pa.types.is_primitive(kind) or pa.types.is_fixed_size_binary(kind)
        width = kind.bit_width // 8 if is_fixed else 0
        require_small(size + width * rows, _UNPACKS)
        if pa.types.is_nested(kind):  # lists, whose entries only the metadata counts
            require_small(size + 8 * _count_entries(metadata, names[i]), _UNPACKS)
        column = file.read([names[i]], use_threads=False).column(names[:i].count(names[i]))
        found = [cell for chunk in column[:most].chunks for cell in _cells(chunk)]
        size += width * len(found) or sum(map(len, found))
        require_small(size, _UNPACKS)
        return found

    headers = ["" if name.startswith("__index_level_") else name for name in names]
    return FrameTable(headers, cells, rows)


def _entry(kind: pa.DataType) -> pa.DataType:
    """The type of a list's entries, such as a trade's fixings. Any other type is its own."""
    lists = pa.ListType | pa.LargeListType | pa.FixedSizeListType
    return kind.value_type if isinstance(kind, lists) and not pa.types.is_map(kind) else kind


def _count_entries(metadata: pq.FileMetaData, name: str) -> int:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    return sum(chunk.num_values for chunk in chunks if chunk.path_in_schema.startswith(f"{name}."))


def _cells(chunk: pa.Array) -> list[str]:
    if pa.types.is_dictionary(chunk.type):
        values = _cells(chunk.dictionary)
        return ["" if i is None else values[i] for i in chunk.indices.to_pylist()]
    if pa.types.is_nested(chunk.type):
        entries, lengths = iter(_cells(chunk.flatten())), chunk.value_lengths().to_pylist()
        lists = [list(itertools.islice(entries, length or 0)) for length in lengths]
        require_small(sum(len(entry) for each in lists for entry in each), _UNPACKS)
        return list(map(as_cell, lists))
    if pa.types.is_timestamp(chunk.type):  # Python's times have no nanoseconds
        chunk = chunk.cast(pa.timestamp("us", chunk.type.tz), safe=False)
    return list(map(as_cell, chunk.to_pylist()))
