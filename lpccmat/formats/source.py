"""A file's text, however it was packed and encoded, and messages that point into it."""

import codecs
import json
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from itertools import chain
from pathlib import Path

from lpccmat.errors import LpccError, TooLargeError

BLOCK = 1 << 18
PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
"""How packed data starts, and its module. A module loads only when it is needed, since a Python may lack one."""

PACKED = (".gz", ".bz2", ".xz")


class FileError(LpccError):
    """A fault in a file, at ``line`` if it has one."""

    line = 0


class CutOffError(FileError):
    """A file that ends too soon."""


@dataclass
class Source:
    """Text with ``\\n`` line ends. Warnings are collected, and raised only if the file reads.

    ``guessed`` says that nothing told the code page, and Windows-1252 was taken. ``encoding`` is the code page, and
    UTF-8 for any form of Unicode.
    """

    name: str
    text: str
    guessed: bool = False
    encoding: str = "utf-8"
    warnings: dict[str, str] = field(default_factory=dict)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Return the numbered lines, split a block at a time to spare memory."""
        return enumerate(chain.from_iterable(block.split("\n") for block in self.blocks()), 1)

    @property
    def last_line(self) -> int:
        return 1 + self.text.rstrip().count("\n")

    def error(self, line: int, message: str, kind: type[FileError] = FileError) -> FileError:
        error = kind(f"{self.name}, line {line}: {message}")
        error.line = line
        return error

    def cut_off(self, last_word: str) -> FileError:
        message = f"the file ends before {last_word}, so it may be cut off. Save it again."
        return self.error(self.last_line, message, CutOffError)

    def warn(self, kind: str, line: int, message: str) -> None:
        """Keep the first warning of each kind; its message should speak for the rest."""
        self.warnings.setdefault(kind, f"{self.name}, line {line}: {message}")

    @contextmanager
    def doubting(self, comment: str) -> Iterator[None]:
        """Around a reading: if it rests on a guessed code page, say so in a warning or in its error."""
        doubt = self._doubt(comment)
        try:
            yield
        except FileError as error:
            if doubt is None or doubt[0] > error.line:
                raise
            # In GBK and Shift-JIS, a letter's second byte can look like a bracket or the start of a comment.
            raise FileError(f"{error} The cause may be that {doubt[1]}") from None
        if doubt is not None:
            self.warn("encoding", *doubt)

    def _doubt(self, comment: str) -> tuple[int, str] | None:
        """Return the first line that rests on a guessed code page outside its comment, and what to say of it."""
        for number, line in self.lines() if self.guessed else ():
            if not line.isascii() and (word := re.search(r"\S*[^\0-\x7f]\S*", re.sub(comment, "", line))):
                return number, (
                    f"the file is not UTF-8, so {quoted(word[0])} was read as Windows-1252. If that is wrong, "
                    "give its encoding (--encoding), such as cp1251, gbk or shift_jis."
                )
        return None

    def blocks(self) -> Iterator[str]:
        """Yield the text in pieces of whole lines, without the line break between two pieces."""
        start = 0
        while (stop := self.text.find("\n", start + BLOCK)) >= 0:
            yield self.text[start:stop]
            start = stop + 1
        yield self.text[start:]


def quoted(text: str) -> str:
    """Return a piece of a file as it should stand in a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def beside(name: str, endings: Sequence[str]) -> Path | None:
    """Return a file that has this one's name with one of these endings in place of its own, or after it."""
    whole = os.path.splitext(name)[0] if name.lower().endswith(PACKED) else name
    stems, spelt = (os.path.splitext(whole)[0], whole), [way(end) for end in endings for way in (str, str.upper)]
    paths = (f"{stem}{end}{packed}" for stem in stems for end in spelt for packed in ("", *PACKED))
    return next(
        (Path(path) for path in paths if path != name and os.access(path, os.F_OK) and os.path.isfile(path)), None
    )


def unpacked(path: Path, max_bytes: float) -> bytes:
    """Return the file's bytes, unpacked if need be."""
    blocks, packer = [], None
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            packer = next((module for start, module in PACKERS.items() if file.peek().startswith(start)), None)
            stream, at_once = (import_module(packer).open(file), BLOCK) if packer else (file, 1 + (size or BLOCK))
            count = 0
            while max(size, count) <= max_bytes and (block := stream.read(at_once)):
                blocks.append(block)
                count += len(block)
    except MemoryError:
        raise
    except Exception as error:  # each packer has errors of its own for damage
        if packer is None:
            raise FileError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
        raise FileError(f"{path}: the {packer} data is damaged or cut off ({error}). Copy or pack it again.") from None
    if max(size, count) > max_bytes:
        raise TooLargeError(f"{path} holds more than {max_bytes:,.0f} bytes; raise max_bytes (--max-bytes) to read it.")
    return b"".join(blocks)


def check_encoding(encoding: str | None) -> None:
    try:
        "a".encode("ascii" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise LpccError(f"encoding is {encoding!r}; give one such as utf-8, cp1251, gbk or shift_jis.") from None


def decoded(name: str, data: bytes, encoding: str | None) -> Source:
    """Return the text as the Unicode that its start shows, or else by ``encoding``, as UTF-8 or as Windows-1252."""
    form, guessed = json.detect_encoding(data), False  # the form of Unicode, which is plain UTF-8 if nothing shows one
    encoding = encoding if form == "utf-8" else form
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            line = 1 + data.count(b"\n", 0, getattr(error, "start", 0))
            message = f"the text is not {encoding}, or is damaged or cut off. Check its encoding, or save it again."
            raise FileError(f"{name}, line {line}: {message}") from None
        # Only names and comments can hold such bytes, and each byte keeps a letter of its own.
        text, guessed = data.decode("latin-1").translate(_WINDOWS), True
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text))
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    page = codecs.lookup("cp1252" if guessed else encoding or "utf-8").name
    source = Source(name, text.rstrip("\x1a"), guessed, "utf-8" if page.startswith("utf") else page)
    if (at := text.find("\0")) >= 0:
        message = "a zero byte: the file is damaged, is not text, or is packed with none of gzip, bzip2 and xz."
        raise source.error(1 + text.count("\n", 0, at), message)
    return source


def encoded(text: str, encoding: str) -> bytes:
    """Return text as the bytes that it would have in a `Source` of this encoding."""
    if encoding == "cp1252":  # Python's codec lacks five of the bytes
        text, encoding = text.translate({ord(letter): byte for byte, letter in _WINDOWS.items()}), "latin-1"
    return text.encode(encoding, "replace")


_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}
