"""The words of a text, as arrays of offsets into its bytes.

A Python object for each word would take most of a reader's time. So words are split, compared and converted by array
operations, which need no compiled kernel, and a word becomes a string only once however often it occurs.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from lpccmat.support.arrays import Bools, Floats, Ints, ranges

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

BYTES_AT_ONCE, WORDS_AT_ONCE = 1 << 17, 1 << 14

FEW = 200
"""So many words are quicker to take as strings."""

_PADDING = " " * 8
_SIGNED = re.compile(rf"[+-]?{NUMBER}")
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(8)], "<u8")
_AS_JSON = bytes(32 if byte == 0 else byte if byte in b"0123456789.eE+-" else 0 for byte in range(256))


@dataclass(slots=True)
class Words:
    """Word k is ``data[starts[k] : ends[k]]``. Eight more bytes follow the last."""

    data: bytearray
    starts: Ints
    ends: Ints

    def __len__(self) -> int:
        return self.starts.size

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Words":
        return Words(self.data, self.starts[chosen], self.ends[chosen])

    def text(self, k: int) -> str:
        return self.data[self.starts[k] : self.ends[k]].decode()

    def texts(self) -> list[str]:
        data, texts = self.data, list[str]()
        if len(self) <= FEW:
            return [
                data[start:end].decode() for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True)
            ]
        for block in blocks(len(self)):
            sizes = self.ends[block] - self.starts[block] + 1
            letters = np.frombuffer(data, np.uint8).take(ranges(self.starts[block], sizes))
            letters[sizes.cumsum() - 1] = ord("\n")
            texts += letters[:-1].tobytes().decode().split("\n")
        return texts

    def line_of(self, k: int) -> str:
        """Return the line that a word is on."""
        start, end = self.data.rfind(b"\n", 0, self.starts[k]) + 1, self.data.find(b"\n", self.starts[k])
        return self.data[start : end if end >= 0 else None].decode()

    def indent(self, k: int) -> int:
        """Return the indentation of the line that a word is on."""
        line = self.data[self.data.rfind(b"\n", 0, self.starts[k]) + 1 : self.starts[k]]
        return len(line) - len(line.lstrip())

    def bytes_at(self, offset: int) -> NDArray[np.uint8]:
        """Return each word's first byte for an offset of 0, and the byte before it for -1."""
        return np.frombuffer(self.data, np.uint8)[self.starts + offset if offset else self.starts]

    def distinct(self) -> tuple[list[str], Ints]:
        """Return the different words in the order of their first use, and which of those each word is."""
        if len(self) <= FEW:
            known: dict[str, int] = {}
            codes = [known.setdefault(text, len(known)) for text in self.texts()]
            return list(known), np.array(codes, np.intp)
        first = self._first_uses()
        is_new = first == np.arange(first.size, dtype=first.dtype)
        return self[is_new.nonzero()[0]].texts(), is_new.cumsum(dtype=first.dtype)[first] - 1

    def numbers(self) -> Floats:
        """Return the value of each word that is a decimal number, and NaN for any other."""
        if len(self) <= FEW:
            return _floats(self.texts())
        values = np.empty(len(self))
        for block in blocks(len(self)):
            for chosen, words, width in self[block]._by_width():
                values[block][chosen] = (_parsed if width > 1 else _parsed_once_each)(words._rows(width))
        return values

    def _first_uses(self) -> Ints:
        """Return the first word that equals each, by a hash table. Words that collide there get another round.

        A slot keeps the first word that it gets, and equal words come in their order.
        """
        left, rng = np.arange(len(self), dtype=self.starts.dtype), np.random.default_rng(0)
        first = np.empty_like(left)
        while left.size:
            bits, colliding = left.size.bit_length(), []
            table, factors = np.full(1 << bits, len(self), left.dtype), rng.integers(2**64, size=64, dtype=np.uint64)
            for block in blocks(left.size):
                for chosen, words, width in self[left[block]]._by_width():
                    at, rows = left[block][chosen], words._rows(width)
                    slots = ((rows @ np.resize(factors | 1, width)) >> np.uint64(64 - bits)).view(np.int64)
                    is_free = table.take(slots) == len(self)
                    np.minimum.at(table, slots[is_free], at[is_free])
                    first[at] = earliest = table.take(slots)
                    colliding.append(at[words._differ(rows, self[earliest])])
            left = np.sort(np.concatenate(colliding))
        return first

    def _differ(self, rows: NDArray[np.uint64], others: "Words") -> Bools:
        """Say which of these words, given as rows too, differ from the other in their place."""
        differ: Bools = others.ends - others.starts != self.ends - self.starts
        starts = np.where(differ, self.starts, others.starts)
        return differ | _any_in_row(
            Words(self.data, starts, starts + self.ends - self.starts)._rows(rows.shape[1]) != rows
        )

    def _by_width(self) -> Iterator[tuple[Ints | slice, "Words", int]]:
        """Yield the words of each width, which counts steps of eight bytes, after which they are."""
        widths = ((self.ends - self.starts) >> 3) + 1
        if (least := int(widths.min())) == widths.max():
            yield slice(None), self, least
        else:
            for width in np.bincount(widths).nonzero()[0].tolist():
                yield (chosen := (widths == width).nonzero()[0]), self[chosen], width

    def _rows(self, width: int) -> NDArray[np.uint64]:
        """Return each word, all of this width, as a row that ends in zeros."""
        windows = np.ndarray(len(self.data) + 1 - 8 * width, f"V{8 * width}", self.data, strides=(1,))
        rows: NDArray[np.uint64] = windows[self.starts].view("<u8").reshape(-1, width)
        rows[:, -1] &= _LOW_BYTES.take((self.ends - self.starts) & 7)
        return rows


def blocks(count: int) -> Iterator[slice]:
    """Yield runs of words so short that the arrays for one stay in the processor's cache."""
    return (slice(start, min(start + WORDS_AT_ONCE, count)) for start in range(0, count, WORDS_AT_ONCE))


def split(pieces: Iterable[str], *, colons_apart: bool = False) -> tuple[Words, Ints]:
    """Return the words between spaces in a text, and the number of each one's line. A piece is one or more lines."""
    data = bytearray()
    for piece in pieces:
        data += b"\n"
        data += (piece if piece.isascii() else re.sub(r"[^\S\0-\x7f]", " ", piece)).encode(errors="replace")
    data += _PADDING.encode()
    letters = np.frombuffer(data, np.uint8)
    offset_type: np.dtype[np.signedinteger[Any]] = np.dtype("i4" if len(data) < 2**31 else "i8")
    columns, line = (bytearray(), bytearray(), bytearray()), 0  # these grow in place
    for at in range(1, len(data), BYTES_AT_ONCE):
        block = letters[at - 1 : at + BYTES_AT_ONCE]
        solid = block > ord(" ")
        joins = solid & (block != ord(":")) if colons_apart else solid
        joined = joins[1:] & joins[:-1]
        starts, ends = (solid[1:] ^ joined).nonzero()[0], (solid[:-1] ^ joined).nonzero()[0]
        breaks = (block[:-1] == ord("\n")).nonzero()[0]
        lines = np.bincount(starts.searchsorted(breaks), minlength=starts.size + 1).cumsum()[:-1]
        for column, part in zip(columns, (starts + at, ends + at, lines + line), strict=True):
            column += part.astype(offset_type).data
        line += breaks.size
    starts, ends, lines = (np.frombuffer(column, offset_type) for column in columns)
    return Words(data, starts, ends), lines


def words_of(texts: Sequence[str]) -> Words:
    """Return these words, which may hold spaces."""
    data = bytearray("\n".join(["", *texts, _PADDING]).encode())
    breaks = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    return Words(data, breaks[:-1] + 1, breaks[1:])


def _any_in_row(flags: Bools) -> Bools:
    """Like ``any(axis=1)``, which is slow on short rows."""
    found = np.zeros(len(flags), np.bool_)
    found[np.flatnonzero(flags) // flags.shape[1]] = True
    return found


def _parsed_once_each(rows: NDArray[np.uint64]) -> Floats:
    """As `_parsed`, for rows of one step. Such short numbers are often a few that repeat."""
    keys = np.sort(rows, axis=None)
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    return _parsed(rows) if keys.size > FEW else _parsed(keys[:, None]).take(keys.searchsorted(rows.ravel()))


def _parsed(rows: NDArray[np.uint64]) -> Floats:
    """Return the number in each row, or NaN. A JSON parser is three times as fast as ``float``, and as exact."""
    letters = np.frombuffer(bytearray(rows.tobytes()).translate(_AS_JSON), np.uint8).reshape(len(rows), -1)
    values, possible = np.full(len(rows), np.nan), ~_any_in_row(letters == 0)
    letters = letters.compress(possible, axis=0)
    # JSON has no plus sign in front, and no .5, 5. or 05.
    letters[(letters[:, 0] == ord("+")) & (letters[:, 1] >= ord("0")), 0] = ord(" ")
    letters[:, -1] = ord(",")
    with suppress(orjson.JSONDecodeError):
        values[possible] = np.fromiter(orjson.loads(b"[%b0]" % letters.tobytes()), np.float64, len(letters))
        return values
    values[possible] = _floats(letters.tobytes().decode().replace(",", " ").split())
    return values


def _floats(texts: Iterable[str]) -> Floats:
    return np.array([float(text) if _SIGNED.fullmatch(text) else math.nan for text in texts], np.float64)
