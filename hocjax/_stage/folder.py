"""The compile cache's folder. Its entries are run as code, so no other user may write to it."""

import os
import re
import stat
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

LARGEST_BYTES = 512 * 2**20
# How JAX warns of an entry that it could not read or write. It then compiles the program again.
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(\w+)"

current: Path | None = None  # the folder that `setup` gave to JAX


def default_folder() -> Path:
    return platformdirs.user_cache_path("hocjax", appauthor=False) / "compiled"


def is_private(status: os.stat_result) -> bool:
    """Whether the user owns it and nobody else can write it. Windows has no such bits."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _lets_others_replace_entries(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):
        return False
    open_to_all = status.st_mode & stat.S_IWOTH and not status.st_mode & stat.S_ISVTX
    return bool(open_to_all) or status.st_uid not in (0, os.geteuid())


def exposed_part(folder: Path) -> Path | None:
    """The folder, or one above it, through which another user could plant an entry."""
    if not is_private(folder.stat()):
        return folder
    return next((x for x in folder.parents if _lets_others_replace_entries(x.stat())), None)


def tidy(folder: Path) -> None:
    """Remove entries that another user could have written, and the oldest beyond the size limit.

    Age is by last use. JAX has a size limit of its own, but that fails in a read-only folder.
    """
    with suppress(OSError):
        entries = [(path, path.lstat()) for path in folder.glob("*-cache")]
        entries.sort(key=lambda entry: max(entry[1].st_atime, entry[1].st_mtime), reverse=True)
        total, own = 0, folder.stat()
        can_be_entered = own.st_mode & (stat.S_IXGRP | stat.S_IXOTH)
        for path, status in entries:
            total += status.st_size
            exposed = status.st_uid != own.st_uid or (can_be_entered and not is_private(status))
            if total > LARGEST_BYTES or exposed:
                path.unlink(missing_ok=True)


class _Mender:
    """Replaces `warnings.showwarning`, to delete a cache entry that JAX warns is damaged.

    Every other warning is passed on.
    """

    def __init__(self) -> None:
        self._show = warnings.showwarning

    def __call__(self, message: Warning | str, *details: Any, **named: Any) -> None:
        trouble = re.match(_TROUBLE, str(message))
        if not trouble:
            self._show(message, *details, **named)
        elif current is not None:
            with suppress(OSError):
                for path in current.glob(f"{trouble[2]}-*-cache"):
                    path.unlink()


def mend_when_jax_warns() -> None:
    """JAX never replaces a damaged or half-written entry, so remove one that it warns of."""
    warnings.filterwarnings("always", _TROUBLE)
    if not isinstance(warnings.showwarning, _Mender):
        warnings.showwarning = _Mender()
