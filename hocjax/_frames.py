"""Results as pandas frames. Nothing else needs pandas, so it is loaded only here."""

from typing import Any

import numpy as np


def frame_of(columns: dict[str, Any]) -> Any:
    """A row for each entry of the columns, broadcast together."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas") from None
    flat = (each.ravel() for each in np.broadcast_arrays(*map(np.asarray, columns.values())))
    return pd.DataFrame(dict(zip(columns, flat, strict=True)))
