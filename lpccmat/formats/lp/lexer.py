"""Splitting an LP file into tokens: at spaces with array operations, and then each different word by a pattern."""

import math
import re
from collections.abc import Sequence
from string import ascii_letters, digits

import numpy as np
from numpy.typing import NDArray

from lpccmat.formats.lp.dialects import Dialect
from lpccmat.formats.lp.sections import KEYWORDS
from lpccmat.formats.lp.tokens import INNER_COLON, Lexicon, Tokens, byte_table
from lpccmat.formats.source import Source
from lpccmat.formats.words import FEW, NUMBER, Words, blocks, split, words_of
from lpccmat.support.arrays import Floats, Ints, ranges

_KINDS = dict.fromkeys(KEYWORDS, "k") | {"inf": "i", "infinity": "i", "free": "f"}
_KINDS |= {"<=": "<", "=<": "<", ">=": ">", "=>": ">", "==": "=", "->": "a", "<->": "a", "[": "b"}
_KINDS |= {symbol: symbol for symbol in "<>=+-*^/:]"}

_SYMBOL = r"<->|->|[<>=]=|=[<>]|[-+*^:<>=\[\]]|/(?![^\d.])"
_LETTER = r"[^\-+*^:<>=\[\]\u2010-\u2015\u2212\u2264\u2265]"
_NAME = rf"(?![,;]){_LETTER}++(?:\[[^\[\]]*+\]{_LETTER}*+)*+"
_PIECE = re.compile(rf"({NUMBER})({_NAME})?|({_SYMBOL})|({_NAME})|(.)")
_PLAIN_NAME = re.compile(rf"(?![\d./]){_NAME}")
# Gurobi puts spaces around every operator, and lets names such as a-1 hold them.
_GUROBI_PIECE = re.compile(rf"({NUMBER})([^,;*^<>=\]].*)?|({_SYMBOL})|([^,;].*)|(.)")
_OPERATORS = re.compile(rf"(?:{_SYMBOL})+")

_BY_FIRST_BYTE = byte_table(dict.fromkeys("0123456789.", "d") | {symbol: symbol for symbol in "+-:"}, "n")
_CLASSES = byte_table(dict.fromkeys(f"{ascii_letters}_(),.#~@ \n", "\1") | dict.fromkeys(digits, "\2"), "\4")
"""A letter is 1, a digit 2, and anything that may be an operator 4."""


def tokens_of(source: Source) -> Tokens:
    """Return a file's tokens, with the end of the file as the last."""
    # In another code page than the one that was taken, this backslash may be part of a letter, and hide real terms.
    if source.guessed and (hiding := re.search(r"(?m)^[^\\\n]*[^\0-\x7f]\\", source.text)):
        raise source.error(1 + source.text.count("\n", 0, hiding.end()), "a comment starts inside a word.")
    words, lines = split(map(_without_comments, source.blocks()), colons_apart=True)
    count = len(words)
    kinds, values = np.full(count + 1, ord("e"), np.uint8), np.ones(count + 1)
    for block in blocks(count):
        _find_numbers(words[block], kinds[block], values[block])
    named, codes = (kinds == ord("n")).nonzero()[0], np.full(kinds.size, -1, np.int32)
    texts, codes[named] = words[named].distinct()
    if INNER_COLON.encode() in words.data:
        texts = [text.replace(INNER_COLON, ":") for text in texts]
    first = np.ones(kinds.size, np.bool_)
    first[1:-1] = lines[1:] != lines[:-1]
    lexicon = Lexicon(source, Dialect.of(source.text), words, lines, texts)
    tokens = Tokens(lexicon, kinds, codes, values, np.arange(kinds.size, dtype=lines.dtype), first)
    tokens = _in_pieces(tokens, named)
    tokens.values[(tokens.kinds == ord("i")).nonzero()[0]] = math.inf
    return tokens


def _without_comments(text: str) -> str:
    text = re.sub(r"\\.*", "", text) if "\\" in text else text
    if "[" not in text:
        return text
    return re.sub(r"\[[^\s\[\]:]*+:[^\s\[\]]*+\]", lambda name: name[0].replace(":", INNER_COLON), text)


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


def _in_pieces(tokens: Tokens, named: Ints) -> Tokens:
    """Give these words their kinds, and split those such as ``x+y<=4``. Each different word is looked at once."""
    texts = tokens.lexicon.texts
    kinds, compounds = bytearray(b"n" * len(texts)), dict[int, list[tuple[int, int, float]]]()
    for code in _unusual(texts):
        if kind := _KINDS.get((text := texts[code]).lower()):
            kinds[code] = ord(kind)
        elif not _PLAIN_NAME.fullmatch(text):
            kinds[code] = (pieces := _pieces(tokens.lexicon, text))[0][0]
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


def _pieces(lexicon: Lexicon, word: str) -> list[tuple[int, int, float]]:
    """Return the kind, the code and the value of each token in a word."""
    pattern = _GUROBI_PIECE if lexicon.dialect is Dialect.GUROBI else _PIECE
    if pattern is _GUROBI_PIECE and (operators := _OPERATORS.match(word)):
        # A word such as -z is a name, unless the file has a z.
        rest = re.sub(f"^{NUMBER}", "", word[operators.end() :])
        if rest and rest not in lexicon.codes and rest.lower() not in _KINDS:
            return [(ord("n"), lexicon.code(word), 1.0)]
    pieces = []
    for match in pattern.finditer(word):
        number, after, _, _, stray = match.groups()
        kind = "g" if after else "d" if number else "?" if stray else _KINDS.get(match[0].lower(), "n")
        pieces.append((ord(kind), lexicon.code(match[0]), float(number) if kind == "d" else 1.0))
    return pieces
