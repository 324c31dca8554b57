"""The reader for CPLEX LP files, in the dialects of docs/formats.md."""

import re
from collections.abc import Sequence

import numpy as np

from lpccmat.formats.draft import ONLY_LPCC, Draft
from lpccmat.formats.lp.bounds import read_bounds, read_list, read_semicontinuous
from lpccmat.formats.lp.dialects import Dialect
from lpccmat.formats.lp.draft import LpDraft
from lpccmat.formats.lp.general import FORMS, read_general
from lpccmat.formats.lp.lexer import tokens_of
from lpccmat.formats.lp.names import settle_names
from lpccmat.formats.lp.sections import LISTS, SENSES, mark_headings
from lpccmat.formats.lp.sets import read_sets
from lpccmat.formats.lp.sums import read_objective, read_rows
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.source import Source
from lpccmat.support.arrays import Bools


def read_lp(source: Source, max_conflicts: float) -> Draft:
    """Return the model in an LP file."""
    draft, integers = LpDraft(source, max_conflicts), dict[int, int]()
    (sense, objective), *sections = _sections(source)
    dialect = objective.lexicon.dialect
    draft.sense = "max" if sense == "max" else "min"
    if re.match("(?i)multi-?objective", objective.text(0) + objective.text(1)):
        raise objective.error(0, f"this is a second objective, and {ONLY_LPCC}. Restate it without.")
    read_objective(objective, draft)
    for section, tokens in sections:
        if section == "end" and tokens.kind(0) != "e":
            raise source.error(tokens.line(0), "the model goes on after End; move End, or remove the rest.")
        if section in SENSES:
            raise source.error(tokens.line(0), f"this is a second objective, and {ONLY_LPCC}. Keep one.")
        if len(tokens) > 1:
            _read_section(section, tokens, draft, integers)
    if not sections or sections[-1][0] != "end":
        raise source.cut_off("End")

    for column in integers.keys() - draft.upper.keys():
        if dialect is Dialect.XPRESS:
            draft.upper[column], draft.bound_lines[column] = 1.0, integers[column]
        else:
            message = "Integers without an upper bound are read as unbounded; CPLEX and Xpress give them 1."
            source.warn("integers", min(integers.values()), f"{message} List them under Generals or Binaries.")
            break
    if dialect is Dialect.SCIP and (omitted := re.search(r"\\ +\[\w+\] <", source.text)):
        message = "SCIP wrote this constraint as a comment, so the file lacks it."
        source.warn("omitted", 1 + source.text.count("\n", 0, omitted.start()), message)
    draft.apply_thresholds()
    return draft


def _sections(source: Source) -> list[tuple[str, Tokens]]:
    """Return each section's name and its tokens, up to the first of the next heading."""
    tokens = tokens_of(source)
    headings = mark_headings(tokens)
    if tokens.kind(0) != "h" or headings[0][0] not in SENSES:
        hint = " If this is lp_solve's own format, convert it with lp_solve -wfmps." * (";" in source.text)
        message = "an LP file starts with Maximize or Minimize, and an MPS file with NAME or ROWS."
        if len(tokens) <= 2 and source.text.lstrip().startswith("\\"):
            raise source.cut_off("End")
        raise source.error(tokens.line(0), message + hint)
    tokens = tokens.with_signs_folded()
    names, sizes = [name for name, _ in headings], np.array([size for _, size in headings])
    starts = tokens.where("h")[sizes.cumsum() - sizes]
    stops = np.append(starts[1:], len(tokens))

    def within(chosen: Sequence[str]) -> Bools:
        return np.array([name in chosen for name in names]).repeat(stops - starts)

    rows, bounds = within(["rows", "cuts"]), within(["bounds"])
    settle_names(tokens, objective=within(SENSES), rows=rows, bounds=bounds, lists=within(LISTS))
    bodies = zip(names, (starts + sizes).tolist(), stops.tolist(), strict=True)
    return [(name, tokens[start : stop + 1]) for name, start, stop in bodies]


def _read_section(section: str, tokens: Tokens, draft: LpDraft, integers: dict[int, int]) -> None:
    if section in ("rows", "cuts"):
        if section == "cuts":
            draft.source.warn("cuts", tokens.line(0), "user cuts are read as rows; other tools may leave them out.")
        read_rows(tokens, draft)
    elif section == "bounds":
        read_bounds(tokens, draft)
    elif section == "binary":
        draft.binaries |= read_list(tokens, draft)
    elif section in ("general", "integer"):
        draft.integer.update(listed := read_list(tokens, draft))
        if section == "integer":
            integers |= listed
    elif section in ("semi-continuous", "semi-integer"):
        draft.constructs.semicontinuous |= (listed := read_semicontinuous(tokens, draft))
        if section == "semi-integer":
            draft.integer.update(listed)
    elif section == "sets":
        if len(rest := read_sets(tokens, draft)) > 1:
            raise rest.expected(rest.end_of("l:", 0), "a set, as in name: S1:: x:1 y:2")
    elif section in FORMS:
        read_general(section, tokens, draft)
    else:
        raise tokens.error(0, f"this is {section}, and {ONLY_LPCC}. Restate it without.")
