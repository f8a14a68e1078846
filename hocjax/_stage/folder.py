"""The cache folder. Its entries are code that gets run, so nobody else may be able to write it."""

import os
import stat
from contextlib import suppress
from pathlib import Path

import platformdirs

LARGEST_BYTES = 512 * 2**20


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
    """Remove entries that are another user's, and the least recently used beyond the size limit.

    JAX's own limit fails in a read-only folder.
    """
    with suppress(OSError):
        entries = [(path, path.lstat()) for path in folder.glob("*-cache")]
        entries.sort(key=lambda entry: max(entry[1].st_atime, entry[1].st_mtime), reverse=True)
        total, owner = 0, folder.stat().st_uid
        for path, status in entries:
            total += status.st_size
            if total > LARGEST_BYTES or status.st_uid != owner:
                path.unlink(missing_ok=True)
