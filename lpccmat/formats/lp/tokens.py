"""The tokens of a CPLEX LP file, as arrays.

Each token has a letter for its kind, so that the grammar is a regular expression over a section's letters:

    n  a name            d  a number               h  a section's heading     e  the end of the file
    i  inf or infinity   g  a word such as 2x      a  an arrow                b  an opening bracket
    f  free              k  a section's keyword    l  a label                 ?  a stray character

Any other symbol is its own kind, and ``<`` stands for ``<=`` too. `Tokens.with_signs_folded` removes the signs, and
marks each token that had one by a capital letter.
"""

import re
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from lpccmat.formats.lp.dialects import Dialect
from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.formats.words import Words, blocks
from lpccmat.support.arrays import Bools, Floats, Ints

REACH = 8
"""No rule looks further than so many tokens ahead or back."""

INNER_COLON = "\x7f"
"""Stands for a colon inside a name's brackets, where it does not end the name."""

_MARGIN = bytes(REACH)


def byte_table(kinds: dict[str, str], other: str) -> bytes:
    return "".join(kinds.get(chr(byte), other) for byte in range(256)).encode()


_SIGNED = byte_table({kind: kind.upper() for kind in "ndigbfk"} | {kind: kind for kind in "Deh"}, "?")


@cache
def _flags(kinds: str) -> bytes:
    return byte_table(dict.fromkeys(kinds, "\1"), "\0")


@dataclass
class Lexicon:
    """A file's words with their ``lines``, and the different ``texts`` among those that are not numbers."""

    source: Source
    dialect: Dialect
    words: Words
    lines: Ints
    texts: list[str]

    @cached_property
    def codes(self) -> dict[str, int]:
        return dict(zip(self.texts, range(len(self.texts)), strict=True))

    def code(self, text: str) -> int:
        """Return the position of a text in ``texts``, adding it if it is new."""
        if (code := self.codes.setdefault(text, len(self.texts))) == len(self.texts):
            self.texts.append(text)
        return code


@dataclass(slots=True)
class Tokens:
    """A run of tokens, whose last is a heading or the end of the file.

    ``codes`` point into the lexicon's texts, and ``places`` into its words. ``values`` holds a number's value, and for
    any other token its sign or coefficient. ``first`` says which tokens start a line.
    """

    lexicon: Lexicon
    kinds: NDArray[np.uint8]
    codes: Ints
    values: Floats
    places: Ints
    first: Bools

    def __len__(self) -> int:
        return self.kinds.size

    def __getitem__(self, at: Ints | Bools | slice) -> "Tokens":
        return Tokens(self.lexicon, self.kinds[at], self.codes[at], self.values[at], self.places[at], self.first[at])

    @property
    def letters(self) -> bytes:
        return self.kinds.tobytes()

    def has(self, kinds: str) -> bool:
        return any(map(self.letters.__contains__, kinds.encode()))

    def are(self, kinds: str, ahead: int = 0) -> Bools:
        """Say for each token whether it, or the one that is so many ahead, is of one of these kinds."""
        flags = b"".join((_MARGIN, self.kinds.data, _MARGIN)).translate(_flags(kinds))
        return np.frombuffer(flags, np.bool_, self.kinds.size, REACH + ahead)

    def where(self, kinds: str) -> Ints:
        return self.are(kinds).nonzero()[0]

    def start_line(self, ahead: int) -> Bools:
        """Say for each token whether the one that is so many ahead starts a line."""
        return np.concatenate([self.first[ahead:], np.ones(min(ahead, len(self)), np.bool_)])

    def recast(self, at: Ints, kind: str) -> None:
        """Give these tokens another kind, as a capital where they have a sign."""
        self.kinds[at] = np.where(self.kinds[at] < ord("a"), ord(kind.upper()), ord(kind))

    def take_as_names(self, at: Ints) -> None:
        """Make names of these tokens, whatever they look like."""
        if at.size:
            self.spelt(at)
            self.recast(at, "n")
            self.values[at] = np.copysign(1.0, self.values[at])

    def spelt(self, at: Ints) -> Ints:
        """Return the codes of these tokens, after giving one to each number among them."""
        if (numbers := at[self.codes[at] < 0]).size:
            texts, which = self.lexicon.words[self.places[numbers]].distinct()
            self.codes[numbers] = np.array(list(map(self.lexicon.code, texts)))[which]
        return self.codes[at]

    def kind(self, at: int) -> str:
        return chr(self.kinds[min(at, len(self) - 1)])

    def text(self, at: int) -> str:
        if self.kind(at) == "e":
            return ""
        at = min(at, len(self) - 1)
        return self.lexicon.texts[code] if (code := self.codes[at]) >= 0 else self.lexicon.words.text(self.places[at])

    def texts(self, at: Ints) -> list[str]:
        return list(map(self.lexicon.texts.__getitem__, self.codes[at].tolist()))

    def line(self, at: int) -> int:
        return self.lexicon.source.last_line if self.kind(at) == "e" else int(self.lexicon.lines[self.places[at]])

    def lines(self, at: Ints) -> Ints:
        return self.lexicon.lines.take(self.places[at])

    def whole_line(self, at: int) -> str:
        """Return the line that a token is on, without its comment."""
        return self.lexicon.words.line_of(int(self.places[at])).replace(INNER_COLON, ":")

    def without(self, at: Ints | Bools) -> "Tokens":
        """Return the other tokens. They move up in place, since fresh memory is slow, so these are spent."""
        kept, count = np.ones(len(self), np.bool_), 0
        kept[at] = False
        for block in blocks(len(self)):
            chosen = kept[block].nonzero()[0]
            for part in (self.kinds, self.codes, self.values, self.places, self.first):
                part[count : count + chosen.size] = part[block].take(chosen)
            count += chosen.size
        return self[:count]

    def with_signs_folded(self) -> "Tokens":
        """Return the tokens without signs, each of which goes into the kind and the value of what follows it."""
        if b"=d<-" in self.letters:  # on = 1 <- x <= 2
            arrows = np.array([match.start() + 2 for match in re.finditer(b"=d<-", self.letters)])
            self.kinds[arrows] = ord("a")
            return self.without(arrows + 1).with_signs_folded()
        is_sign, after_sign = self.are("+-"), self.are("+-", -1)
        signed = (after_sign & ~is_sign).nonzero()[0]
        self.first[signed] = self.first[is_sign & ~after_sign]
        np.negative.at(self.values, signed[signed.searchsorted((self.kinds == ord("-")).nonzero()[0])])
        kinds = self.kinds[signed].tobytes().translate(_SIGNED)
        if (dangling := kinds.find(b"h")) >= 0:
            raise self.expected(int(signed[dangling]), "a term")
        self.kinds[signed] = np.frombuffer(kinds, np.uint8)
        return self.without(is_sign)

    def error(self, at: int, message: str) -> FileError:
        """Return the error for a fault at this token. At the end of the file, the likely cause is a cut."""
        source = self.lexicon.source
        if self.kind(at + REACH) == "e" and ord("h") not in self.kinds[at:]:
            return source.cut_off("End")
        return source.error(self.line(at), message)

    def ambiguous(self, at: int, message: str) -> FileError:
        """Return the error for a word that the file leaves open, unless it lacks the end that might have told."""
        is_whole = self.text(max(len(self) - 2, 0)).lower() == "end"
        return self.lexicon.source.error(self.line(at), message) if is_whole else self.lexicon.source.cut_off("End")

    def expected(self, at: int, what: str) -> FileError:
        text, before = self.text(at), self.text(max(at - 1, 0))
        if text == ";":
            message = "';' is not CPLEX LP syntax. If this is lp_solve's own format, convert it with lp_solve -wfmps."
        elif text == ",":
            message = "',' cannot stand here. Write numbers with a decimal point and no separators."
        elif self.kind(at) == "?" and not text.isascii():
            message = f"the character {text!r} cannot stand here; write operators in plain ASCII."
        elif self.kind(at) == "a":
            message = "an indicator must start with a binary, as in on = 1 -> x <= 2."
        elif self.kind(at) in "*^":
            message = "a quadratic term must stand in brackets, as in [ x * y ] = 0."
        elif self.kind(at) == "n" and not self.first[at] and before.lower() in ("nan", "inf", "infinity"):
            message = f"a coefficient is {before}; it must be a finite number."
        else:
            message = f"expected {what}, but found {quoted(text)}; correct the line."
        return self.error(at, message)

    def statements(self, pattern: str) -> Ints:
        """Return where each statement of this pattern starts, and then where the last ends, which may be at a fault."""
        found = re.findall(f"({pattern})|.+", self.letters.decode())[:-1]
        return np.fromiter(map(len, ["", *found]), np.intp, 1 + len(found)).cumsum()

    def end_of(self, pattern: str, start: int) -> int:
        """Return where a match from this token on ends."""
        match = re.compile(pattern.encode()).match(self.kinds.data, start)
        return match.end() if match else start
