"""Atomic writes: a file is either replaced completely or left as it was."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def _draft(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """Yield a temporary file in the target's folder, and the target. Errors name `path`."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    draft = target.parent / f".hocjax-{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "Not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        draft.touch(exist_ok=False)
        try:
            yield draft, target
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `write_atomically` would raise later. It changes nothing."""
    with _draft(path):
        pass


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    with _draft(path) as (draft, target):
        if target.exists():
            shutil.copymode(target, draft)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
