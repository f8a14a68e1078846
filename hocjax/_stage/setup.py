"""`setup`: the settings that nearly every user wants."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import jax

from . import folder

_XLAS_FILES = "jax_persistent_cache_enable_xla_caches"


def _give_to_jax(path: Path | None) -> None:
    jax.config.update("jax_compilation_cache_dir", path and str(path))
    # For a GPU, XLA would keep its tuning results there too. It stops compiling if it cannot write
    # them, as in a read-only home folder or on a full disk.
    if path and jax.config.values[_XLAS_FILES] == "xla_gpu_per_fusion_autotune_cache_dir":
        jax.config.update(_XLAS_FILES, "none")
    # `reset_cache` is experimental in JAX, so it may be missing. Without it, JAX keeps using the
    # first cache folder that it opened.
    with suppress(ImportError):
        from jax.experimental.compilation_cache.compilation_cache import reset_cache

        reset_cache()


def _safe_folder(wanted: Literal[True] | str | os.PathLike[str]) -> Path | None:
    """Create the cache folder. None if it is not private, or the default one cannot be made."""
    try:
        path = folder.default_folder() if wanted is True else Path(wanted).expanduser()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = path.resolve()
        if not (exposed := folder.exposed_part(path)):
            path = folder.closed_to_others(path)
            exposed = folder.exposed_part(path)
    except (OSError, RuntimeError) as error:
        if wanted is True:  # without a home folder there is no cache, which only costs time
            return None
        raise ValueError(f"setup: cache must be a folder that can be made: {error}") from None
    if exposed:
        warnings.warn(
            f"compiled programs are not kept, since another user owns or can write {exposed}. "
            "Make it private (chmod go-w), or choose another cache folder",
            stacklevel=3,
        )
        return None
    folder.tidy(path)
    return path


def _inside_jaxs(jaxs_folder: str) -> Path | None:
    """A folder for the stages inside JAX's own, if that is on this machine and is private."""
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        return None if "://" in jaxs_folder else _safe_folder(Path(jaxs_folder, "hocjax-compiled"))
    return None


def setup(*, cache: bool | str | os.PathLike[str] = True) -> None:
    """Turn on float64, and keep compiled programs on disk for the next process.

    Call it once, at the top level, before pricing. Importing hocjax changes no setting.

    Args:
        cache: `True` for the user's cache folder, a folder of your own, or `False` for none. The
            entries are executable code, so a folder that another user owns or can write to is
            not used, and gives a warning. Your own jitted functions are cached there too. If JAX
            already has a cache folder, that one is used.
            `JAX_ENABLE_COMPILATION_CACHE=false` turns all caching off.
    """
    if not isinstance(cache, bool | str | os.PathLike) or cache == "":
        raise ValueError(f"setup: cache must be True, False or a folder, got {cache!r}")
    config: Any = jax.config
    config.update("jax_enable_x64", True)
    ours = folder.current and str(folder.current)
    jax_has_its_own = config.jax_compilation_cache_dir not in (None, ours)
    allowed = config.jax_enable_compilation_cache and not (cache is True and jax_has_its_own)
    path = _safe_folder(cache) if cache and allowed else None
    folder.current = None if jax_has_its_own else path
    folder.stages = path
    if not jax_has_its_own:
        _give_to_jax(path)
    elif cache is True and config.jax_enable_compilation_cache:
        folder.stages = _inside_jaxs(config.jax_compilation_cache_dir)
    if config.jax_compilation_cache_dir:
        folder.mend_when_jax_warns()
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
