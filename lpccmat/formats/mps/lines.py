"""The lines of an MPS file: which open a section, and how the others split into fields."""

import math
import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from lpccmat.errors import suggestion
from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.formats.words import NUMBER, Words, split, words_of
from lpccmat.support.arrays import Bools, Floats, Ints, ranges

READ = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "REFROW", "ROWS", "LAZYCONS", "DELAYEDROWS", "USERCUTS", "MODELCUTS"}
READ |= {"COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS", "SETS", "QCMATRIX", "QSECTION", "QUADOBJ", "QMATRIX", "ENDATA"}
GENERAL = ("GENCONS", "PWLOBJ", "PWLNAM", "PWLCON")
READ |= {"INDICATORS", *GENERAL}
REFUSED = {"CSECTION": "a cone", "SCENARIOS": "a second scenario"}
SECTIONS = READ | set(REFUSED)
WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "REFROW", "QCMATRIX", "QSECTION", "CSECTION"}

FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49))

UNKNOWN = -2
"""The position of a name that is not known. The objective has -1."""

_NUMBER = re.compile(rf"[+-]?(?:{NUMBER.replace('eE', 'eEdD')}|inf|infinity)", re.I | re.A)


@dataclass(slots=True)
class Lines:
    """Lines as arrays. Line k has the number ``numbers[k]``, and ``counts[k]`` fields from word ``firsts[k]`` on."""

    source: Source
    words: Words
    numbers: Ints
    firsts: Ints
    counts: Ints

    @classmethod
    def of(cls, source: Source) -> "Lines":
        """Return the lines that are not blank, split at spaces."""
        words, numbers = split(source.blocks())
        firsts = np.concatenate([numbers[:1] > 0, numbers[1:] != numbers[:-1]]).nonzero()[0]
        return cls(source, words, numbers[firsts], firsts, np.append(firsts[1:], len(words)) - firsts)

    def __len__(self) -> int:
        return self.numbers.size

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Lines":
        return Lines(self.source, self.words, self.numbers[chosen], self.firsts[chosen], self.counts[chosen])

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        """Return each line's number and fields."""
        texts, ends = self.words[ranges(self.firsts, self.counts)].texts(), self.counts.cumsum().tolist()
        return zip(self.numbers.tolist(), map(texts.__getitem__, map(slice, [0, *ends], ends)), strict=True)

    @property
    def first_fields(self) -> Words:
        return self.words[self.firsts]

    def field(self, k: int | Ints) -> Words:
        """Return field k of each line, or its last if it has no more."""
        return self.words[self.firsts + np.minimum(k, self.counts - 1)]

    def fields(self, line: int) -> list[str]:
        """Return a line's fields, or as many as a message can show."""
        return self.words[self.firsts[line] : self.firsts[line] + min(self.counts[line], 99)].texts()

    def text(self, line: int) -> str:
        """Return a line as the file has it."""
        return self.words.line_of(self.firsts[line])

    def indent(self, line: int) -> int:
        return self.words.indent(self.firsts[line])

    def hold(self, text: bytes) -> bool:
        """Say whether a text occurs within these lines. There must be at least one."""
        start, end = self.words.starts[self.firsts[0]], self.words.ends[self.firsts[-1] + self.counts[-1] - 1]
        return self.words.data.find(text, start, end) >= 0

    def split_again(self, fields_of: Callable[[int], list[str]]) -> "Lines":
        """Return these lines with the fields that a function gives for each. Their indentation is lost."""
        lists = list(map(fields_of, range(len(self))))
        counts = np.array(list(map(len, lists)), np.intp)
        words = words_of([field for fields in lists for field in fields])
        return Lines(self.source, words, self.numbers, counts.cumsum() - counts, counts)

    def without_comments(self, names: Container[str]) -> "Lines":
        """Cut each line at a dollar sign that starts its third or a later field, unless that is one of these names."""
        if not self.hold(b"$"):
            return self
        start, counts = self.firsts[0], self.counts.copy()
        at = start + (self.words[start : self.firsts[-1] + counts[-1]].bytes_at(0) == ord("$")).nonzero()[0]
        for k, line in zip(at.tolist(), (self.firsts.searchsorted(at, "right") - 1).tolist(), strict=True):
            if 2 <= k - self.firsts[line] < counts[line] and self.words.text(k) not in names:
                counts[line] = k - self.firsts[line]
        return replace(self, counts=counts)

    def error(self, line: int, message: str) -> FileError:
        return self.source.error(int(self.numbers[line]), message)

    def malformed(self, line: int, wanted: str) -> FileError:
        if len(fields := self.fields(line)) == 1:
            return self.error(line, f"{quoted(fields[0])} is neither a known section nor a whole line.")
        return self.error(line, f"expected {wanted}, but found {quoted(' '.join(fields))}; correct the line.")


def sections(lines: Lines, columns: Container[str], *, fixed: bool) -> Iterator[tuple[int, str, str, Lines]]:
    """Yield each section's line number, name, argument and lines. What comes before the first has no name.

    A column may be named like a section or start with a star, so the caller fills ``columns`` as it goes.
    """
    first = lines.first_fields
    flush = first.bytes_at(-1) == ord("\n")
    is_skipped = flush & (first.bytes_at(0) == ord("*"))
    # A heading is short or not indented. But NAME, near the top, may be neither.
    possible = (~is_skipped & (flush | (lines.counts <= 2) | (np.arange(len(lines)) < 99))).nonzero()[0]
    texts, which = first[possible].distinct()
    is_keyword = np.array([text.upper() in SECTIONS for text in texts], np.bool_)[which]
    possible, which = possible[is_keyword], which[is_keyword]
    if "SOS" in texts:  # Pyomo repeats this for each set
        is_sos = (which == texts.index("SOS")) & flush[possible] & (lines.counts[possible] == 1)
        is_skipped[possible[1:][is_sos[1:] & is_sos[:-1]]] = True
    if is_skipped.any():
        possible = (~is_skipped).cumsum()[possible[~is_skipped[possible]]] - 1
        lines, flush = lines[~is_skipped], flush[~is_skipped]
    number, section, argument, start = 0, "", "", 0
    for k in possible.tolist():
        if _opens(words := lines.fields(k), section, columns, flush=flush[k]):
            yield number, section, argument, _data(lines[start:k], section, columns, fixed)
            number, section, start = int(lines.numbers[k]), words[0].upper(), k + 1
            argument = lines.text(k).strip()[len(section) :].strip() if words[1:] else ""
    yield number, section, argument, _data(lines[start:], section, columns, fixed)


def _opens(words: list[str], section: str, columns: Container[str], *, flush: bool) -> bool:
    keyword = words[0].upper()
    if keyword == "LAZYCONS" and len(words) == 2 and words[1].isdecimal() and section in ("ROWS", keyword):
        return True  # Gurobi adds how eagerly the rows are to be added
    if flush:
        return len(words) == 1 or (keyword in WITH_ARGUMENT and (len(words) == 2 or section != "COLUMNS"))
    if section in ("", "NAME"):
        return True
    alone = len(words) == 1 or (len(words) == 2 and keyword in WITH_ARGUMENT)
    return alone and words[0] not in columns and section not in ("OBJNAME", "REFROW")


def _data(lines: Lines, section: str, columns: Container[str], fixed: bool) -> Lines:
    """Return a section's lines without indented comments, and split at fixed columns if those count."""
    if len(lines) and (starred := (lines.first_fields.bytes_at(0) == ord("*")).nonzero()[0]).size:
        kept = np.ones(len(lines), np.bool_)
        kept[starred] = [
            fields[0] in columns or (section == "COLUMNS" and len(fields) in (3, 5) and is_number(fields[2]))
            for _, fields in lines[starred]
        ]
        lines = lines[kept]
    if not fixed or section in ("OBJSENSE", "OBJSENS", *GENERAL):
        return lines
    previous = ""

    def fields_of(k: int) -> list[str]:
        nonlocal previous
        if "'MARKER'" in (line := lines.text(k)).upper():
            return line.split()
        if "$" in (line[14:15], line[39:40]):
            line = line[: 14 if line[14] == "$" else 39]
        fields = [field for start, stop in FIELDS if (field := line[start:stop].strip())]
        if not fields or any(line[start:stop].strip() for start, stop in GAPS) or line[61:72].strip():
            raise lines.error(k, "the fields are neither in fixed columns nor apart by spaces; align them.")
        if section == "COLUMNS":
            fields = fields if line[4:12].strip() else [previous, *fields]
            previous = fields[0]
        return fields

    return lines.split_again(fields_of)


def positions(words: Words, known: Mapping[str, int]) -> Ints:
    """Return the position of each name, or `UNKNOWN`."""
    texts, which = words.distinct()
    return np.fromiter(map(known.get, texts, repeat(UNKNOWN)), np.int32, len(texts))[which]


def position(name: str, known: Mapping[str, int], what: str, source: Source, number: int) -> int:
    """Return the position of a ``row`` or a ``column``, which must be known."""
    if name not in known:
        message = f"the {what} {quoted(name)} is not in {what.upper()}S."
        raise source.error(number, message + (suggestion(name, known) or " Add it there."))
    return known[name]


def values_of(words: Words) -> Floats:
    """Return each field's value, or NaN. It may be infinite, or have Fortran's D exponent."""
    values = words.numbers()
    if (others := np.isnan(values).nonzero()[0]).size:
        texts, which = words[others].distinct()
        values[others] = np.array([number_of(text) if is_number(text) else math.nan for text in texts])[which]
    return values


def value(text: str, source: Source, number: int) -> float:
    """Return the value of a field, which must have one."""
    if not is_number(text):
        hint = "Write a decimal point and no separators." if "," in text else "Correct the line."
        raise source.error(number, f"expected a number, but found {quoted(text)}. {hint}")
    return number_of(text)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def number_of(text: str) -> float:
    return float(text.upper().replace("D", "E"))
