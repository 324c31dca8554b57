"""Writing a file so that it appears whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from lpccmat.errors import LpccError

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise LpccError(f"{path!r} is not the name of a file.")
    return Path(path)


def check_folder(path: FilePath) -> None:
    """Refuse a file that has no folder to go in, before long work is spent on its content."""
    if not as_path(path).parent.is_dir():
        raise LpccError(f"{path} cannot be written: its folder does not exist.")


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a new file beside ``path``, which takes its place only if all goes well."""
    target = Path(os.path.realpath(as_path(path)))
    temporary = target.parent / f".lpccmat-{uuid.uuid4().hex}.tmp"
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise LpccError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()
