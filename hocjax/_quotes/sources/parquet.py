"""Parquet files, through pyarrow."""

import io
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..column import Table, as_cell
from ..decode import require_small
from ..table import Named, from_columns, require_few

_UNPACKS = "the file unpacks to"


def read(content: bytes, named: Named) -> Table:
    try:
        return _read(content, named)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(
            f"the file is Parquet, but cannot be read: {str(error)[:200]!r}. Save it again"
        ) from None


def _read(content: bytes, named: Named) -> Table:
    file = pq.ParquetFile(io.BytesIO(content))
    metadata, rows = file.metadata, file.metadata.num_rows
    require_few(rows)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    require_small(sum(group.total_byte_size for group in groups), _UNPACKS)
    fields = [field for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    names = [field.name for field in fields]
    # Text stays a dictionary, so that a long value is not copied into every row that repeats it.
    file = pq.ParquetFile(io.BytesIO(content), read_dictionary=names)
    size = 0

    def cells_of(i: int) -> list[str]:
        nonlocal size
        width = getattr(fields[i].type, "byte_width", 0) if _is_fixed(fields[i].type) else 0
        require_small(size + width * rows, _UNPACKS)
        chunks = file.read([names[i]], use_threads=False).column(0).chunks
        cells = [cell for chunk in chunks for cell in _cells(chunk)]
        size += width * rows or sum(map(len, cells))
        require_small(size, _UNPACKS)
        return cells

    blank = ["" if name.startswith("__index_level_") else name for name in names]
    return from_columns(blank, cells_of, rows, named, "row")


def _is_fixed(kind: Any) -> bool:
    return pa.types.is_primitive(kind) and kind != pa.bool_() or pa.types.is_fixed_size_binary(kind)


def _cells(chunk: Any) -> list[str]:
    if pa.types.is_dictionary(chunk.type):
        values = _cells(chunk.dictionary)
        return ["" if i is None else values[i] for i in chunk.indices.to_pylist()]
    if pa.types.is_timestamp(chunk.type):  # Python's times have no nanoseconds
        chunk = chunk.cast(pa.timestamp("us", chunk.type.tz), safe=False)
    return list(map(as_cell, chunk.to_pylist()))
