"""Results as pandas frames. pandas is optional, so it is imported only when a frame is wanted."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def frame_of(columns: Mapping[str, object]) -> "pd.DataFrame":
    """Broadcast the columns together, and flatten them into one row for each entry."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas") from None
    flat = (each.ravel() for each in np.broadcast_arrays(*map(np.asarray, columns.values())))
    return pd.DataFrame(dict(zip(columns, flat, strict=True)))
