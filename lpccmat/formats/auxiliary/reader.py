"""The reader for the auxiliary file of a bilevel model, in the spellings of MibS and BOBILib."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from lpccmat.errors import suggestion
from lpccmat.formats.mps.lines import is_number, number_of
from lpccmat.formats.source import Source, quoted
from lpccmat.support.linear import Sense

ROWS = "CONSTRS", "CONSTR", "CONSTS", "CONST"
KEYS = {key: key for key in ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB", "@NAME", "@MPS")}
KEYS |= {"@NUMVARS": "N", "@OBJSENSE": "OS", "@LP": "@MPS", **{f"@NUM{rows}": "M" for rows in ROWS}}
"""Each key that one value follows, under its usual spelling."""

LISTS = {"@VARSBEGIN": "LC", **{f"@{rows}BEGIN": "LR" for rows in ROWS}}
ENDS = {"@VARSEND", *(f"@{rows}END" for rows in ROWS)}
SENSES: dict[str, Sense] = {"1": "min", "+1": "min", "-1": "max", "MIN": "min", "MAX": "max"}


class Word(NamedTuple):
    """A value. One from a list is a ``name`` for sure; any other may be a position."""

    text: str
    line: int
    name: bool = False


@dataclass
class Aux:
    """The values of each of `KEYS`, in order."""

    source: Source
    words: dict[str, list[Word]] = field(default_factory=lambda: defaultdict(list))

    def one(self, key: str) -> Word | None:
        if len(words := self.words[key]) > 1:
            raise self.source.error(words[1].line, f"{key} is stated a second time; remove one.")
        return words[0] if words else None

    def numbers(self, key: str) -> list[float]:
        for text, line, _ in self.words[key]:
            if not is_number(text) or not abs(number_of(text)) < 1e20:
                raise self.source.error(line, f"expected a number below 1e20 in size, but found {quoted(text)}.")
        return [number_of(word.text) for word in self.words[key]]

    @property
    def sense(self) -> Sense:
        word = self.one("OS") or Word("1", 1)
        if (text := re.sub(r"\.0*$|IMI[SZ]E$", "", word.text.upper())) not in SENSES:
            raise self.source.error(word.line, f"the follower's sense is {quoted(word.text)}; write 1, -1, MIN or MAX.")
        return SENSES[text]


def is_aux(source: Source) -> bool:
    """Say whether the first word outside a comment is one of the keys."""
    first = next((line.split()[0].upper() for _, line in _lines(source)), "")
    return first in KEYS or first in LISTS


def read_aux(source: Source) -> Aux:
    """Return the file's values, with as many of each as its counts say."""
    aux, listing, lines = Aux(source), "", _lines(source)
    for number, line in lines:
        words = line.split()
        if listing and not _is_tag(words[0]) and not _is_complete(aux, listing):
            _add_to_list(aux, listing, line.strip(), number)
            continue
        while words:
            key, listing = words.pop(0).upper(), ""
            if key in LISTS or key in ENDS:
                listing = LISTS.get(key, "")
                continue
            if key not in KEYS:
                hint = suggestion(key, [*KEYS, *LISTS]) or " Correct it, or the count of the list before it."
                raise source.error(number, f"{quoted(key)} is not a key of a bilevel model's auxiliary file.{hint}")
            if not words:
                number, line = next(lines, (number, ""))
                words = line.split()
            if not words or _is_tag(words[0]):
                raise source.error(number, f"{key} has no value, so the file may be cut off; add it.")
            if KEYS[key].startswith("@"):  # the name of a file may hold spaces
                words = [line.strip() if words == line.split() else " ".join(words)]
            aux.words[KEYS[key]].append(Word(words.pop(0), number))
    _check_counts(aux)
    return aux


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in source.lines() if line.strip() and not re.match(r"\s*#(\s|$)", line))


def _is_tag(word: str) -> bool:
    return word.startswith("@") and (word.upper() in KEYS or word.upper() in LISTS or word.upper() in ENDS)


def _is_complete(aux: Aux, listing: str) -> bool:
    count = aux.numbers("N" if listing == "LC" else "M")
    return len(aux.words[listing]) >= min(count, default=math.inf)


def _add_to_list(aux: Aux, listing: str, line: str, number: int) -> None:
    if listing == "LC":
        if len(parts := line.rsplit(maxsplit=1)) != 2:
            raise aux.source.error(number, f"expected a variable and its cost, but found {quoted(line)}.")
        line = parts[0]
        aux.words["LO"].append(Word(parts[1], number))
    aux.words[listing].append(Word(line, number, name=True))


def _check_counts(aux: Aux) -> None:
    kinds = [("N", "LC", "variables"), ("N", "LO", "costs"), ("M", "LR", "rows")]
    for count, key, what in kinds + [("N", "IC", "interdiction costs")] * bool(aux.words["IC"] or aux.words["IB"]):
        if (word := aux.one(count)) is None:
            spelt = "N or @NUMVARS" if count == "N" else "M or @NUMCONSTRS"
            raise aux.source.error(aux.source.last_line, f"nothing counts the follower's {what}; add {spelt}.")
        if aux.numbers(count) != [len(aux.words[key])]:
            message = f"the follower is to have {quoted(word.text)[1:-1]} {what}, but {len(aux.words[key])} are listed"
            raise aux.source.error(word.line, f"{message}. Correct the count, or check that the file is whole.")
