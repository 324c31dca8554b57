"""A binary ``.nl`` file as the text of the same model. It has the text's header, and then the same items in bytes."""

import re
import struct
from collections.abc import Iterator

from lpccmat.formats.nl.expressions import OPERANDS, SUM
from lpccmat.formats.source import FileError

BINARY_START = re.compile(rb"b\d* +\d")
HEADER_LINES = 10

SIDES = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d", "5": "ii"}
"""The numbers that follow each kind of bound, as `struct` spells them."""

LEAVES = {"n": "d", "s": "h", "l": "i", "v": "i"}


class _Nonlinear(Exception):
    """The text's reader refuses this operation, so nothing after it is needed."""


def as_text(name: str, data: bytes) -> bytes:
    *header, body = data.split(b"\n", HEADER_LINES)
    try:
        columns, rows = map(int, header[1].split()[:2])
        arithmetic = [*header[5].partition(b"#")[0].split(), b"0"][2]
        if len(header) < HEADER_LINES or arithmetic not in (b"0", b"1", b"2"):
            raise ValueError
    except (ValueError, IndexError):
        raise FileError(f"{name} is a binary .nl file whose header is damaged or cut off. Write it again.") from None
    items, lines = _Items(body, ">" if arithmetic == b"2" else "<"), list[str]()
    try:
        for line in items.lines(columns, rows):
            lines.append(line)
    except _Nonlinear:
        pass
    except (struct.error, KeyError):
        message = f"{name}, byte {len(data) - len(body) + items.at:,}: this binary .nl file is damaged or cut off."
        raise FileError(f"{message} Write it again, and copy it as binary.") from None
    header = [line.partition(b"#")[0] for line in header]
    return b"\n".join([b"g" + header[0][1:], *header[1:], "\n".join(lines).encode()])


class _Items:
    def __init__(self, data: bytes, byte_order: str) -> None:
        self._data, self._byte_order, self.at = data, byte_order, 0

    def lines(self, columns: int, rows: int) -> Iterator[str]:
        while self.at < len(self._data):
            kind = self._letter()
            if kind in "rb":
                yield kind
                for _ in range(rows if kind == "r" else columns):
                    yield f"{(code := self._letter())} {self._words(SIDES[code])}"
                continue
            head = self._take("i" * {"C": 1, "L": 1, "O": 2, "V": 3, "F": 3, "S": 2, "J": 2, "G": 2}.get(kind, 1))
            name = self._name() if kind in "FS" else ""
            yield f"{kind}{' '.join(map(str, head))} {name}"
            entry = {"S": "id" if int(head[0]) & 4 else "ii", "k": "i", "K": "i"}.get(kind, "id")
            count = {
                **dict.fromkeys("CLOF", 0),
                **dict.fromkeys("xdkK", head[0]),
                **dict.fromkeys("SVJG", head[:2][-1]),
            }
            yield from (self._words(entry) for _ in range(int(count[kind])))
            if kind in "CLOV":
                yield from self._expression()

    def _expression(self) -> Iterator[str]:
        missing = 1
        while missing > 0:
            kind, missing = self._letter(), missing - 1
            (value,) = self._take("i" if kind in "ofh" else LEAVES[kind])
            yield f"{kind}{value!r}"
            if kind == "o" and value == SUM:
                yield str(count := int(self._take("i")[0]))
                missing += count
            elif kind == "o" and value in OPERANDS:
                missing += OPERANDS[int(value)]
            elif kind not in LEAVES:
                raise _Nonlinear

    def _take(self, form: str) -> tuple[float, ...]:
        values = struct.unpack_from(form := self._byte_order + form, self._data, self.at)
        self.at += struct.calcsize(form)
        return values

    def _words(self, form: str) -> str:
        return " ".join(map(repr, self._take(form)))

    def _letter(self) -> str:
        return chr(int(self._take("B")[0]))

    def _name(self) -> str:
        letters = bytes(map(int, self._take(f"{self._take('i')[0]}B")))
        return re.sub(r"\W", "_", letters.decode("ascii", "replace"), flags=re.ASCII)
