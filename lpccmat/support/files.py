"""Writing a file so that it appears whole or not at all, and never in place of one that the user did not name."""

import os
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, TypeAlias

from lpccmat.errors import LpccError, LpccWarning

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise LpccError(f"{path!r} is not the name of a file.")
    return Path(path)


def check_folder(path: FilePath) -> None:
    """Refuse a file that cannot be written or is write-protected, before long work is spent on its content."""
    with _refusing(path):
        if not (target := as_path(path)).parent.is_dir():
            raise LpccError(f"{path} cannot be written: its folder does not exist.")
        if target.is_dir():
            raise LpccError(f"{path} cannot be written: it is a folder.")
        if target.exists() and not os.access(target, os.W_OK):
            raise LpccError(f"{path} cannot be written: it is write-protected.")
        if not _is_stream(target):
            with _temporary_beside(target) as trial:
                trial.touch(exist_ok=False)


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a new file beside ``path``, which takes its place only if all goes well. A pipe or device is written to."""
    with _refusing(path):
        if _is_stream(target := as_path(path)):
            with target.open("wb") as file:
                yield file
            return
        with _temporary_beside(target) as temporary:
            with temporary.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, temporary)
            temporary.replace(os.path.realpath(target))


def spare_path(path: Path, is_ours: Callable[[bytes], bool]) -> Path:
    """Return the place for a file whose name the user did not choose.

    It is the first of ``path``, ``stem-1.suffix`` and so on that is unused, or holds content that lpccmat may replace.
    """
    with _refusing(path):
        spare, numbers = path, count(1)
        while spare.is_symlink() or (spare.exists() and not (spare.is_file() and is_ours(spare.read_bytes()))):
            spare = path.with_stem(f"{path.stem}-{next(numbers)}")
    if spare != path:
        message = f"{path} is not as lpccmat wrote it, so it is kept, and {spare.name} is written instead."
        warnings.warn(message, LpccWarning, stacklevel=2)
    return spare


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


@contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    temporary = Path(os.path.realpath(path)).parent / f".lpccmat-{uuid.uuid4().hex}.tmp"
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _refusing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LpccError(f"{path} cannot be written: {error.strerror or error}.") from None
