"""The tokens of a CPLEX LP file, as arrays.

Each token has a letter for its kind, so that the grammar is a regular expression over a section's letters:

    n  a name            d  a number               h  a section's heading     e  the end of the file
    i  inf or infinity   g  a word such as 2x      a  an arrow                b  an opening bracket
    f  free              k  a section's keyword    l  a label                 ?  a stray character

Any other symbol is its own kind, and ``<`` stands for ``<=`` too. `Tokens.with_signs_folded` removes the signs, and
marks each token that had one by a capital letter.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from string import ascii_letters, digits

import numpy as np
from numpy.typing import NDArray

from lpccmat.formats.lp.dialects import Dialect
from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.formats.words import FEW, NUMBER, Words, blocks, split, words_of
from lpccmat.support.arrays import Bools, Floats, Ints, ranges

_SPELLINGS = {
    "max": "max, maximize, maximise, maximum",
    "min": "min, minimize, minimise, minimum",
    "rows": "subject to, such that, subjectto, suchthat, st, s.t., st., lazy constraints, delayed rows",
    "cuts": "user cuts, model cuts",
    "bounds": "bounds, bound",
    "general": "general, generals, gen, gens",
    "integer": "integer, integers, int, ints",
    "binary": "binary, binaries, bin, bins",
    "sets": "sos, sos1, sos2",
    "end": "end",
    "semi-continuous": "semi-continuous, semi - continuous, semi continuous, semicontinuous, semi, semis, s.c., sc",
    "semi-integer": "semi-integer, semi - integer, semi integer, semi-integers, semi integers, s.i.",
    "a partial integer": "partial integer, partial integers, p.i.",
    "functions": "general constraints, general constraint, gencons, genconstrs, g.c.",
    "pwl": "pwl",
    "pwlobj": "pwlobj",
    "a second scenario": "scenario",
}
SECTIONS = {tuple(words.split()): section for section, all_ in _SPELLINGS.items() for words in all_.split(", ")}
KEYWORDS = {words[0] for words in SECTIONS}

REACH = 8
"""No rule looks further than so many tokens ahead or back."""

_MARGIN = bytes(REACH)
_KINDS = dict.fromkeys(KEYWORDS, "k") | {"inf": "i", "infinity": "i", "free": "f"}
_KINDS |= {"<=": "<", "=<": "<", ">=": ">", "=>": ">", "==": "=", "->": "a", "<->": "a", "[": "b"}
_KINDS |= {symbol: symbol for symbol in "<>=+-*^/:]"}

_INNER_COLON = "\x7f"
"""Stands for a colon inside a name's brackets, where it does not end the name."""

_SYMBOL = r"<->|->|[<>=]=|=[<>]|[-+*^:<>=\[\]]|/(?![^\d.])"
_LETTER = r"[^\-+*^:<>=\[\]\u2010-\u2015\u2212\u2264\u2265]"
_NAME = rf"(?![,;]){_LETTER}++(?:\[[^\[\]]*+\]{_LETTER}*+)*+"
_PIECE = re.compile(rf"({NUMBER})({_NAME})?|({_SYMBOL})|({_NAME})|(.)")
_PLAIN_NAME = re.compile(rf"(?![\d./]){_NAME}")
# Gurobi puts spaces around every operator, and lets names such as a-1 hold them.
_GUROBI_PIECE = re.compile(rf"({NUMBER})([^,;*^<>=\]].*)?|({_SYMBOL})|([^,;].*)|(.)")
_OPERATORS = re.compile(rf"(?:{_SYMBOL})+")


def _table(kinds: dict[str, str], other: str) -> bytes:
    return "".join(kinds.get(chr(byte), other) for byte in range(256)).encode()


_BY_FIRST_BYTE = _table(dict.fromkeys("0123456789.", "d") | {symbol: symbol for symbol in "+-:"}, "n")
_CLASSES = _table(dict.fromkeys(f"{ascii_letters}_(),.#~@ \n", "\1") | dict.fromkeys(digits, "\2"), "\4")
_SIGNED = _table({kind: kind.upper() for kind in "ndigbfk"} | {kind: kind for kind in "Deh"}, "?")


@cache
def _flags(kinds: str) -> bytes:
    return _table(dict.fromkeys(kinds, "\1"), "\0")


def _without_comments(text: str) -> str:
    text = re.sub(r"\\.*", "", text) if "\\" in text else text
    if "[" not in text:
        return text
    return re.sub(r"\[[^\s\[\]:]*+:[^\s\[\]]*+\]", lambda name: name[0].replace(":", _INNER_COLON), text)


def _find_numbers(words: Words, kinds: NDArray[np.uint8], values: Floats) -> None:
    """Fill in the kinds of signs, colons and numbers, and the numbers' values. Any other word is a name for now."""
    kinds[:] = np.frombuffer(words.bytes_at(0).tobytes().translate(_BY_FIRST_BYTE), np.uint8)
    kinds[((kinds == ord("+")) | (kinds == ord("-"))) & (words.ends - words.starts > 1)] = ord("D")
    numeric = (kinds | 32 == ord("d")).nonzero()[0]
    values[numeric] = numbers = words[numeric].numbers()
    others = numeric[np.isnan(numbers)]
    kinds[others], values[others] = ord("n"), 1.0


def _unusual(texts: list[str]) -> Sequence[int]:
    """Return the texts that need a closer look, which names such as ``x12`` and ``flow(3,a)`` do not."""
    if len(texts) <= FEW:
        return range(len(texts))
    words = words_of(texts)
    classes = np.frombuffer(words.data.translate(_CLASSES), np.uint8)
    found = np.bitwise_or.reduceat(classes, words.starts)
    is_usual = (found == 3) & (words.bytes_at(0) >= ord("A"))
    is_usual &= (words.ends - words.starts != 4) | (words.bytes_at(0) | 32 != ord("s"))  # sos1 and sos2
    unusual: list[int] = (~is_usual).nonzero()[0].tolist()
    return unusual


class Lexicon:
    """A file's words, and the different ``texts`` among those that are not numbers."""

    def __init__(self, source: Source) -> None:
        self.source, self.dialect = source, Dialect.of(source.text)
        self.words, self.lines = split(map(_without_comments, source.blocks()), colons_apart=True)
        self.texts: list[str] = []

    @cached_property
    def codes(self) -> dict[str, int]:
        return dict(zip(self.texts, range(len(self.texts)), strict=True))

    def code(self, text: str) -> int:
        """Return the position of a text in ``texts``, adding it if it is new."""
        if (code := self.codes.setdefault(text, len(self.texts))) == len(self.texts):
            self.texts.append(text)
        return code

    def tokens(self) -> "Tokens":
        count = len(self.words)
        kinds, values = np.full(count + 1, ord("e"), np.uint8), np.ones(count + 1)
        for block in blocks(count):
            _find_numbers(self.words[block], kinds[block], values[block])
        named, codes = (kinds == ord("n")).nonzero()[0], np.full(kinds.size, -1, np.int32)
        self.texts, codes[named] = self.words[named].distinct()
        if _INNER_COLON.encode() in self.words.data:
            self.texts = [text.replace(_INNER_COLON, ":") for text in self.texts]
        first = np.ones(kinds.size, np.bool_)
        first[1:-1] = self.lines[1:] != self.lines[:-1]
        tokens = Tokens(self, kinds, codes, values, np.arange(kinds.size, dtype=self.lines.dtype), first)
        tokens = self._in_pieces(tokens, named)
        tokens.values[(tokens.kinds == ord("i")).nonzero()[0]] = math.inf
        return tokens

    def _in_pieces(self, tokens: "Tokens", named: Ints) -> "Tokens":
        """Give these words their kinds, and split those such as ``x+y<=4``. Each different word is looked at once."""
        kinds, compounds = bytearray(b"n" * len(self.texts)), dict[int, list[tuple[int, int, float]]]()
        for code in _unusual(self.texts):
            if kind := _KINDS.get((text := self.texts[code]).lower()):
                kinds[code] = ord(kind)
            elif not _PLAIN_NAME.fullmatch(text):
                kinds[code] = (pieces := self._pieces(text))[0][0]
                if len(pieces) > 1:
                    compounds[code] = pieces
        own = tokens.codes[named]
        tokens.kinds[named] = np.frombuffer(kinds, np.uint8)[own]
        if not compounds:
            return tokens
        sizes, counts = np.zeros(len(kinds), np.intp), np.ones(len(tokens), np.intp)
        sizes[list(compounds)] = list(map(len, compounds.values()))
        at, own = named[sizes[own] > 0], own[sizes[own] > 0]
        counts[at] = sizes[own]
        tokens = tokens[np.repeat(np.arange(counts.size), counts)]
        starts = (counts.cumsum() - counts)[at]
        table = np.array([piece for pieces in compounds.values() for piece in pieces])
        new, pieces_at = ranges(starts, sizes[own]), ranges((sizes.cumsum() - sizes)[own], sizes[own])
        tokens.kinds[new], tokens.codes[new], tokens.values[new] = table[pieces_at].T
        tokens.first[ranges(starts + 1, sizes[own] - 1)] = False
        return tokens

    def _pieces(self, word: str) -> list[tuple[int, int, float]]:
        """Return the kind, the code and the value of each token in a word."""
        pattern = _GUROBI_PIECE if self.dialect is Dialect.GUROBI else _PIECE
        if pattern is _GUROBI_PIECE and (operators := _OPERATORS.match(word)):
            # A word such as -z is a name, unless the file has a z.
            rest = re.sub(f"^{NUMBER}", "", word[operators.end() :])
            if rest and rest not in self.codes and rest.lower() not in _KINDS:
                return [(ord("n"), self.code(word), 1.0)]
        pieces = []
        for match in pattern.finditer(word):
            number, after, _, _, stray = match.groups()
            kind = "g" if after else "d" if number else "?" if stray else _KINDS.get(match[0].lower(), "n")
            pieces.append((ord(kind), self.code(match[0]), float(number) if kind == "d" else 1.0))
        return pieces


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
        return self.lexicon.words.line_of(int(self.places[at])).replace(_INNER_COLON, ":")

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
