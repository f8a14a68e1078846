"""What every picture starts from."""

from types import ModuleType


def pyplot() -> ModuleType:
    """matplotlib's pyplot, which is an optional dependency."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib, hocjax's `plot` extra: run `pip install matplotlib`, "
            'or `pip install ".[plot]"` in your clone of hocjax'
        ) from error
    return matplotlib.pyplot
