"""The sections of an LP file. A row or a variable may be named like one, as ``gen`` and ``end`` are."""

from collections.abc import Iterator
from functools import cached_property

from lpccmat.formats.lp.dialects import Dialect
from lpccmat.formats.lp.names import coefficient_and_rest
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.source import quoted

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

SENSES = ("max", "min")
LISTS = ("general", "integer", "binary", "semi-continuous", "semi-integer", "sets")
_PULP_HEADINGS = ("Bounds", "Generals", "Binaries", "SOS", "End")


def mark_headings(tokens: Tokens) -> list[tuple[str, int]]:
    """Give the tokens of headings the kind ``h``. Return each heading's section, and its number of tokens."""
    headings = list(_Headings(tokens).find())
    for at, _, size in headings:
        tokens.kinds[at : at + size] = ord("h")
    return [(section, size) for _, section, size in headings]


class _Headings:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.dialect = tokens, tokens.lexicon.dialect
        self.section, self.start, self.body = "", 0, 0
        """The present section, and the first token of its heading and of its body."""

    def find(self) -> Iterator[tuple[int, str, int]]:
        """Yield each heading's first token, its section and its number of tokens."""
        tokens = self.tokens
        for at in ((tokens.kinds == ord("k")) & tokens.first).nonzero()[0].tolist():
            words = [tokens.text(at).lower()]
            while len(words) < 3 and not self._starts_line(at + len(words)):
                words.append(tokens.text(at + len(words)).lower())
            size = next((size for size in (3, 2, 1) if size <= len(words) and tuple(words[:size]) in SECTIONS), 0)
            if not size or not self._is_heading(at, section := SECTIONS[tuple(words[:size])], size):
                continue
            if not self._starts_line(at + size):
                # Gurobi ends the line with how eagerly lazy rows are to be added.
                is_level = words[0] == "lazy" and tokens.kind(at + size) == "d" and self._starts_line(at + size + 1)
                size += is_level or tokens.kind(at + size) == ":"
            self.section, self.start, self.body = section, at, at + size
            yield at, section, size

    def _starts_line(self, at: int) -> bool:
        return at >= len(self.tokens) or bool(self.tokens.first[at])

    def _indent(self, at: int) -> int:
        return self.tokens.lexicon.words.indent(self.tokens.places[at])

    def _is_heading(self, at: int, section: str, size: int) -> bool:
        tokens = self.tokens
        after = "" if self._starts_line(at + size) else tokens.kind(at + size)
        if not self.section:
            return size > 1 or after != ":"
        if size > 1:
            is_list = self.section in LISTS and self._is_variable(at) and self._indent(at) > self._indent(self.start)
            return not is_list
        opens_rows = section == "rows" and self.section in SENSES
        if after and (after in ":<>=f*^" or (after in "+-D" and not opens_rows)):
            return False
        if not self._is_variable(at):
            return True
        if self._indent(at) > self._indent(self.start) or section in SENSES or tokens.kind(at + size) in "<>=":
            return False
        if section == "end":
            return tokens.kind(at + 1) == "e"
        if self.section in LISTS:
            return self._ends_list(at, section)
        # In a sum, a variable is due after a sign, and at the start of the objective.
        is_due = tokens.kind(at - 1) in "+-*:" or (at == self.body and self.section in SENSES)
        return not is_due or (opens_rows and tokens.kind(at - 1) not in "+-*" and tokens.kind(at + 1) not in "+-k")

    def _ends_list(self, at: int, section: str) -> bool:
        """Decide on a keyword that is a variable too, and is not indented, in a list of variables."""
        tokens, word, sample = self.tokens, self.tokens.text(at), self.tokens.text(self.start)
        if self.dialect is Dialect.PULP and word not in _PULP_HEADINGS:
            return False
        if self.dialect.writes_any_name and self.dialect is not Dialect.PULP:
            return True
        neighbours = [k for k in (at - 1, at + 1) if k >= self.body and tokens.kind(k) != "e"]
        if any(self._indent(k) > self._indent(at) for k in neighbours):
            return True
        is_last = tokens.kind(at + 1) == "k" and not self._is_variable(at + 1)
        in_other_case = (word.islower(), word.isupper()) != (sample.islower(), sample.isupper())
        if at == self.body or is_last or in_other_case or section == self.section:
            return False
        message = f"{quoted(word)} may be the variable of that name, or start a section."
        raise tokens.ambiguous(at, f"{message} Indent the variables, and not the headings.")

    def _is_variable(self, at: int) -> bool:
        return self.tokens.text(at) in self._variables

    @cached_property
    def _variables(self) -> set[str]:
        """The keywords that stand somewhere in the file where only a variable can."""
        tokens = self.tokens
        inside = ~tokens.first | tokens.are("+-", -1) | (tokens.are("+-D<>=f*^", 1) & ~tokens.start_line(1))
        words = set(tokens.texts((tokens.are("kg") & inside & ~tokens.are(":", 1)).nonzero()[0]))
        return {coefficient_and_rest(word)[1] for word in words}
