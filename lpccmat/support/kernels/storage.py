"""Where Numba's cache keeps the kernels.

Left alone, it misses a change in another file, ignores a read-only folder, runs damaged code, and can mix up the files
of two processes that write at once. So each variant of a kernel gets a cache folder of its own, called an entry, which
is named for all that went into it, appears whole with a checksum, and is never changed.
"""

import getpass
import hashlib
import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from platformdirs import user_cache_path

from lpccmat.support.kernels.parts import digest

NOWHERE = (
    "compiled kernels cannot be kept, since none of these folders can be written, or else anyone can write to it: {}. "
    "Set NUMBA_CACHE_DIR to a folder of your own."
)

USER = getattr(os, "getuid", getpass.getuser)()

_announced: list[str] = []


def usual_folders() -> list[Path]:
    """Return the folders in Numba's order: the one that the user set, the package's own, and the user's cache."""
    chosen = [Path(numba.config.CACHE_DIR).absolute()] if numba.config.CACHE_DIR else []
    parents = [*chosen, Path(__file__).parent / "__pycache__", user_cache_path("numba", appauthor=False)]
    return [parent / "lpccmat" for parent in parents]


@cache
def folders() -> tuple[list[Path], Path | None]:
    """Return the folders that are read, and the last of them if it can be written. A temporary one comes last."""
    read = []
    for usual_folder in (*usual_folders(), None):
        with suppress(OSError):
            folder = usual_folder or Path(tempfile.gettempdir(), f"numba-{USER}", "lpccmat")
            folder.mkdir(0o775, parents=True, exist_ok=True)
            if _is_trusted(folder) and (usual_folder or _is_trusted(folder.parent)):
                read.append(folder)
                tempfile.TemporaryFile(dir=folder).close()
                return read, folder
    return read, None


def why_nothing_is_kept() -> str:
    """Return a sentence for the user, which is empty if kernels are kept."""
    return "" if folders()[1] in usual_folders() else NOWHERE.format(", ".join(map(str, usual_folders())))


def announce(message: str) -> None:
    """Say that compiling begins, once in a process."""
    if not _announced:
        _announced.append(message)
        logging.getLogger("lpccmat").warning("lpccmat: %s", why_nothing_is_kept() or message)


@cache
def machine() -> str:
    """Return a digest of the processor, and of the tools that compile for it."""
    config, llvm = numba.config, llvmlite.binding
    features = llvm.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
    processor = llvm.get_process_triple(), config.CPU_NAME or llvm.get_host_cpu_name(), features, config.ENABLE_AVX
    versions = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__, np.__version__
    return digest([processor, versions, llvmlite.__version__, config.BOUNDSCHECK, config.OPT])


def find(name: str) -> Path | None:
    """Return the entry of this name, unless it is missing or damaged."""
    return next((folder / name for folder in folders()[0] if _is_sound(folder / name)), None)


@contextmanager
def new_entry(name: str) -> Iterator[Path | None]:
    """Yield an empty folder that then becomes an entry, or None if there is no room for one."""
    draft = None
    with suppress(OSError):
        draft = (home := folders()[1]) and Path(tempfile.mkdtemp(prefix="draft-", dir=home))
    try:
        yield draft
        if draft and any(draft.iterdir()):
            with suppress(OSError):  # as when another process was first
                _publish(draft, draft.with_name(name))
    finally:
        if draft:
            shutil.rmtree(draft, ignore_errors=True)


def _publish(draft: Path, entry: Path) -> None:
    (draft / _checksum(draft)).touch()
    for path in (*draft.iterdir(), draft):
        path.chmod(0o755 if path is draft else 0o644)
    if entry.exists() and not _is_sound(entry):
        shutil.rmtree(entry)
    draft.rename(entry)


def _checksum(entry: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(entry.glob("*.nb?")))).hexdigest()


def _is_sound(entry: Path) -> bool:
    try:
        return all(map(_is_trusted, (entry, *entry.iterdir()))) and (entry / _checksum(entry)).exists()
    except OSError:
        return False


def _is_trusted(path: Path) -> bool:
    """Loading a kernel runs its code, so it must not come from a place that anyone can write to, or could have made."""
    own, is_parent_open = path.stat(), path.parent.stat().st_mode & stat.S_IWOTH
    return os.name != "posix" or not (own.st_mode & stat.S_IWOTH or (is_parent_open and own.st_uid not in (0, USER)))


def cache_in(folder: Path, dispatcher: Any) -> None:
    """Turn on Numba's cache for a dispatcher, in this folder."""
    dispatcher.py_func.locator, before = Locator(folder), numba.config.CACHE_LOCATOR_CLASSES
    for_others = before or "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator"
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator,{for_others}"
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = before


class Locator:
    """What Numba's setting ``CACHE_LOCATOR_CLASSES`` takes. An entry's name already says whether it is fresh."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @staticmethod
    def from_function(function: Any, _: str) -> Any:
        return getattr(function, "locator", None)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return ""

    get_disambiguator = ensure_cache_path = get_source_stamp
