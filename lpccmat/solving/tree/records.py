"""An open node as a record of 64-bit words: a header, its decisions, and a basis in two bits a variable.

A record needs nothing but the root, so any thread or process can take it up, over any LP.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpccmat.solving.tree.branching import Branches
from lpccmat.solving.tree.domain import DROPPED, LENGTH, Domain, backtrack, decide, is_implied
from lpccmat.support.arrays import Flags, Floats, Ints, ranges
from lpccmat.support.kernels import lean
from lpccmat.support.linear import Box

SIZE, DEPTH, HEADER = range(3)
"""The header: the record's words, and all decisions since the root. Each decision then has its ``at``, as bits."""

CODES = 0x0303030303030303
"""The bits that the eight codes in a word use."""


class OpenNodes(NamedTuple):
    """Many nodes: their bounds, and their records end to end, with their ``sizes``."""

    bounds: Floats
    sizes: Ints
    words: Ints

    @classmethod
    def of_boxes(cls, boxes: Sequence[Box], root: Box, basis: Flags) -> "OpenNodes":
        """Return a node with no bound for each box that has a point. It may only fix zeros, and confine integers."""
        n, records, boxes = root[0].size, [np.empty(0, np.int64)], [box for box in boxes if (box[0] <= box[1]).all()]
        pack(codes_as_words(basis)[1], packed := np.zeros(basis_words(basis.size), np.int64))
        for lower, upper in boxes:
            is_zero = (lower == 0) & (upper == 0)
            zero, up, down = map(np.flatnonzero, (is_zero, (lower > root[0]) & ~is_zero, (upper < root[1]) & ~is_zero))
            at = np.concatenate([np.zeros(zero.size), lower[up], upper[down]]).view(np.int64)
            path = np.column_stack([np.concatenate([2 * zero, 2 * (n + up) + 1, 2 * (n + down)]), at]).ravel()
            records.append(np.concatenate([[HEADER + path.size + packed.size, at.size], path, packed]))
        return cls(np.full(len(boxes), -np.inf), np.array([*map(len, records[1:])], np.int64), np.concatenate(records))

    @classmethod
    def joined(cls, parts: Sequence["OpenNodes"]) -> "OpenNodes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Ints) -> "OpenNodes":
        starts, sizes = (np.cumsum(self.sizes) - self.sizes)[chosen], self.sizes[chosen]
        return OpenNodes(self.bounds[chosen], sizes, self.words[ranges(starts, sizes)])


def basis_words(variables: int) -> int:
    return (variables + 31) // 32


def codes_as_words(basis: Flags) -> tuple[Flags, Ints]:
    """Return a copy of a basis, and the same memory as whole words, four for each one that it is packed into."""
    words = np.zeros(4 * basis_words(basis.size), np.int64)
    (codes := words.view(np.uint8)[: basis.size])[:] = basis
    return codes, words


@lean
def as_word(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@lean
def as_float(word: int) -> float:
    return np.int64(word).view(np.float64)


@lean
def pack(codes: Ints, packed: Ints) -> None:
    for k in range(codes.size // 4):
        packed[k] = codes[4 * k] | codes[4 * k + 1] << 2 | codes[4 * k + 2] << 4 | codes[4 * k + 3] << 6


@lean
def write_record(domain: Domain, branches: Branches, codes: Ints, record: Ints) -> None:
    """Write the domain's node, with this basis."""
    size, length = HEADER, domain.sizes[LENGTH]
    for k in range(length):
        if not is_implied(domain, branches, k):
            record[size], record[size + 1], size = domain.decisions[k], as_word(domain.at[k]), size + 2
    pack(codes, record[size:])
    record[SIZE], record[DEPTH] = size + codes.size // 4, length + domain.sizes[DROPPED]


@lean
def read_record(record: Ints, domain: Domain, branches: Branches, codes: Ints) -> bool:
    """Take the domain to a node, and write its basis. Say whether its box has a point."""
    end = record[SIZE] - codes.size // 4
    for k in range(codes.size):
        codes[k] = record[end + k // 4] >> 2 * (k & 3) & CODES
    backtrack(domain, 0)
    for k in range(HEADER, end, 2):
        if not decide(domain, branches, record[k], as_float(record[k + 1])):
            return False
    domain.sizes[DROPPED] = record[DEPTH] - domain.sizes[LENGTH]
    return True
