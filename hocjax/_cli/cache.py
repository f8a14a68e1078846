"""JAX's persistent cache of compiled programs. It only saves time, so its troubles stay silent."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

LARGEST_BYTES = 256 * 2**20

_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(\w+)"


def _own_folder() -> Path | None:
    try:
        folder = platformdirs.user_cache_path("hocjax", appauthor=False) / "compiled"
        # The entries are machine code, so the folder is the user's alone.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def _trim(folder: Path) -> None:
    """Keep the entries that were used last. JAX's own limit fails in a read-only folder."""
    with suppress(OSError):
        entries = [(path, path.stat()) for path in folder.glob("*-cache")]
        entries.sort(key=lambda entry: max(entry[1].st_atime, entry[1].st_mtime), reverse=True)
        total = 0
        for path, stat in entries:
            total += stat.st_size
            if total > LARGEST_BYTES:
                path.unlink(missing_ok=True)


@contextmanager
def _mending(folder: Path | None) -> Iterator[None]:
    """Hide JAX's warnings of cache trouble. It never replaces a damaged entry, so remove those."""
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, *details: Any, **named: Any) -> None:
            trouble = re.match(_TROUBLE, str(message))
            if not trouble:
                show_others(message, *details, **named)
            elif folder is not None:
                with suppress(OSError):
                    for path in folder.glob(f"{trouble[2]}-*-cache"):
                        path.unlink()

        warnings.filterwarnings("always", _TROUBLE)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def _configured(settings: dict[str, Any]) -> Iterator[None]:
    """Apply JAX settings, and have its cache take notice of them."""
    before = {name: getattr(jax.config, name) for name in settings}

    def apply(values: dict[str, Any]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        reset_cache()

    apply(settings)
    try:
        yield
    finally:
        apply(before)


def without_cache() -> AbstractContextManager[None]:
    return _configured({"jax_enable_compilation_cache": False})


@contextmanager
def compile_cache() -> Iterator[Path | None]:
    """Keep compiled programs in the user's cache folder, unless JAX was given one of its own.

    It yields the folder, if it uses one.
    """
    settings: dict[str, Any] = {"jax_persistent_cache_min_compile_time_secs": 0.0}
    config: Any = jax.config
    wanted = config.jax_enable_compilation_cache and config.jax_compilation_cache_dir is None
    folder = _own_folder() if wanted else None
    if folder is not None:
        settings["jax_compilation_cache_dir"] = str(folder)
        _trim(folder)
    settings = {name: value for name, value in settings.items() if name.upper() not in os.environ}
    with _configured(settings), _mending(folder):
        yield folder
