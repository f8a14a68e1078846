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
# The name of an entry, as JAX and `store.py` write it. No other file is ever deleted.
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
# How JAX warns of an entry that it could not read or write. It then compiles the program again.
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(\w+)[^:]*: (.*)"

current: Path | None = None  # the folder that `setup` gave to JAX
stages: Path | None = None  # the folder of `store.py`. It is `current`, unless JAX has its own
_unwritable: set[Path | None] = set()  # the folders that have been reported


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


def closed_to_others(folder: Path) -> Path:
    """The folder if nobody else may enter it, and otherwise one inside it that nobody else may.

    JAX's entries get the permissions of the umask, which may let the user's group write to them.
    """
    if not (hasattr(os, "geteuid") and folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)):
        return folder
    inner = folder / "hocjax-compiled"
    inner.mkdir(mode=0o700, exist_ok=True)
    return closed_to_others(inner) if is_private(inner.stat()) else inner


def tidy(folder: Path) -> None:
    """Remove entries that another user left, and the oldest beyond the size limit.

    Age is by last use. JAX has a size limit of its own, but that fails in a read-only folder.
    """
    with suppress(OSError):
        entries = [(x, x.lstat()) for x in folder.iterdir() if _ENTRY.fullmatch(x.name)]
        entries.sort(key=lambda entry: max(entry[1].st_atime, entry[1].st_mtime), reverse=True)
        total, owner = 0, folder.stat().st_uid
        for path, status in entries:
            total += status.st_size
            if total > LARGEST_BYTES or status.st_uid != owner:
                path.unlink(missing_ok=True)


def say_unwritten(why: object) -> None:
    """Say once that programs are not being kept. It only costs time, so it is never an error."""
    if stages not in _unwritable:
        _unwritable.add(stages)
        message = f"compiled programs cannot be kept, so the next run compiles them again: {why}"
        warnings.showwarning(UserWarning(message), UserWarning, __file__, 0)


class _Mender:
    """Replaces `warnings.showwarning`, to delete a cache entry that JAX warns is damaged.

    Every other warning is passed on.
    """

    def __init__(self) -> None:
        self._show = warnings.showwarning

    def __call__(self, message: Warning | str, *details: Any, **named: Any) -> None:
        if not (trouble := re.match(_TROUBLE, str(message))):
            self._show(message, *details, **named)
            return
        if trouble[1] == "writing":
            say_unwritten(trouble[3])
        with suppress(OSError):
            for path in current.glob(f"{trouble[2]}-*-cache") if current else ():
                if _ENTRY.fullmatch(path.name):
                    path.unlink()


def mend_when_jax_warns() -> None:
    """JAX never replaces a damaged or half-written entry, so remove one that it warns of."""
    warnings.filterwarnings("always", _TROUBLE)
    if not isinstance(warnings.showwarning, _Mender):
        warnings.showwarning = _Mender()
