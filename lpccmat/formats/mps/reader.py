"""The reader for free and fixed MPS files, in the dialects of docs/formats.md."""

import math
import operator
import re
from collections.abc import Callable

import numpy as np

from lpccmat.formats.constructs import Indicator, ProductRow
from lpccmat.formats.draft import ONLY_LPCC, Draft
from lpccmat.formats.mps.bounds import in_first_vector, read_bounds
from lpccmat.formats.mps.general import GeneralReader
from lpccmat.formats.mps.lines import GENERAL, REFUSED, UNKNOWN, Lines, position, positions, sections, value, values_of
from lpccmat.formats.mps.products import read_products
from lpccmat.formats.mps.sets import read_sets
from lpccmat.formats.sets import SosSet
from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.models.builder import OBJECTIVE
from lpccmat.support.arrays import Bools, Floats, Ints, ranges
from lpccmat.support.decimals import decimal_sum

ARROWS = {"IF": "->", "OI": "<-", "FF": "<->"}
PULP_MAXIMUM = re.compile(r"(?im)^[ \t]*\*[ \t]*SENSE:[ \t]*MAX")

OUR_NAME, FLOAT_RANGES = "NAME          lpccmat\n", "rng"
"""Earlier releases wrote this first line and this vector, whose widths give the other side in floating point."""


def read_mps(source: Source, max_conflicts: float) -> Draft:
    """Return the model in an MPS file. Fixed columns are tried if splitting at spaces fails."""
    lines, errors = Lines.of(source), []
    for fixed in (False, True):
        source.warnings.clear()
        try:
            return _Reader(source, max_conflicts).read(lines, fixed)
        except FileError as error:
            errors.append(error)
    furthest = max(errors, key=lambda error: error.line)
    if len(lines) and furthest.line >= lines.numbers[-1] and not re.search("(?im)^[ \t]*ENDATA", source.text):
        raise source.cut_off("ENDATA")
    raise furthest


class _Reader:
    def __init__(self, source: Source, max_conflicts: float) -> None:
        self.source, self.draft = source, Draft(source, max_conflicts, repeats_are_usual=False)
        self.by_lp_solve = "creator='lp_solve" in source.text[:200]
        self.section = ""
        self.rows: dict[str, int] = {}
        self.kinds = bytearray()
        self.chosen: dict[str, str] = {}
        """The value of each setting, and the name of each section's first vector."""
        self.sides: dict[str, list[tuple[Ints, Floats, Ints]]] = {"RHS": [], "RANGES": []}
        self.marked_integer: dict[int, int] = {}
        self.marked_sets: list[SosSet] = []
        self.has_objective = False
        self.other_triangle: dict[int, int] = {}

    def read(self, all_lines: Lines, fixed: bool) -> Draft:
        draft, general = self.draft, GeneralReader(self.draft)
        readers: dict[str, Callable[[Lines], None]] = {
            "COLUMNS": self._columns,
            "BOUNDS": lambda lines: read_bounds(lines, draft, self.chosen, by_lp_solve=self.by_lp_solve),
            "INDICATORS": self._indicators,
            **dict.fromkeys(("ROWS", "LAZYCONS", "DELAYEDROWS", "USERCUTS", "MODELCUTS"), self._rows),
            **dict.fromkeys(("RHS", "RANGES"), self._sides),
            **dict.fromkeys(("SOS", "SETS"), lambda lines: read_sets(lines, draft)),
            **dict.fromkeys(GENERAL, lambda lines: general.read(self.section, lines)),
        }
        no_data = {
            "": "an MPS file starts with NAME or ROWS.",
            "NAME": "expected a section such as ROWS; correct the line.",
            "ENDATA": "the model goes on after ENDATA; move ENDATA, or remove the rest.",
            **{name: f"this is {what}, and {ONLY_LPCC}. Restate it without." for name, what in REFUSED.items()},
        }
        number = 0
        for number, section, argument, lines in sections(all_lines, draft.columns, fixed=fixed):
            if self.section == "ENDATA":
                raise self.source.error(number, no_data["ENDATA"])
            self.section = section
            if section in no_data:
                if len(lines):
                    raise lines.error(0, no_data[section])
            elif section.startswith("Q"):
                self._products(lines, number, argument)
            elif section not in readers:
                self._setting(lines, number, argument)
            elif len(lines):
                readers[section](lines)
        if self.section != "ENDATA":
            raise self.source.cut_off("ENDATA")
        return self._settle(number)

    def _row(self, name: str, number: int) -> int:
        return position(name, self.rows, "row", self.source, number)

    def _setting(self, lines: Lines, number: int, argument: str) -> None:
        section = self.section
        values = [argument] * bool(argument) + [" ".join(fields) for _, fields in lines]
        if len(values) != 1:
            raise self.source.error(number, f"{section} takes one value, and has {len(values)}; correct it.")
        if section == "OBJNAME" and self.rows:
            raise self.source.error(number, "OBJNAME must come before ROWS; move it up.")
        if not section.startswith("OBJSENS"):
            self.chosen[section] = values[0]
        elif re.fullmatch("(?i)(max|min)(imi[sz]e|imum)?", values[0]):
            self.draft.sense = "max" if values[0].lower().startswith("max") else "min"
            self.chosen["OBJSENSE"] = values[0]
        else:
            raise self.source.error(number, f"OBJSENSE is {quoted(values[0])}; write MAX or MIN.")

    def _rows(self, lines: Lines) -> None:
        lines = lines.without_comments(())
        first, draft = lines.first_fields, self.draft
        kinds = first.bytes_at(0) & np.uint8(0xDF)  # in capitals
        is_free, is_less, is_greater, is_equal = (kinds == letter for letter in b"NLGE")
        fits = (lines.counts == 2) & (first.ends - first.starts == 1) & (is_free | is_less | is_greater | is_equal)
        for k in (~fits).nonzero()[0][:1].tolist():
            if is_free[k] and lines.counts[k] == 6:
                raise lines.error(k, f"this is one of several objectives, and {ONLY_LPCC}. Keep one.")
            raise lines.malformed(k, "N, L, G or E and a row's name")
        if self.section.endswith("CUTS"):
            self.source.warn("cuts", lines.numbers[0], "user cuts are read as rows; other tools may leave them out.")

        names, is_row, known = lines.field(1).texts(), np.ones(len(lines), np.bool_), list(self.rows)
        free = is_free.nonzero()[0].tolist()
        if (k := next((k for k in free if self.chosen.get("OBJNAME", names[k]) == names[k]), None)) is not None:
            is_row[k], self.has_objective = self.has_objective, True
        rows = np.where(is_row, len(self.kinds) - 1 + is_row.cumsum(), OBJECTIVE)
        self.rows.update(zip(names, rows.tolist(), strict=True))
        if len(self.rows) < len(known) + len(names):
            seen = dict.fromkeys(known, -1)
            k = next(k for k, name in enumerate(names) if seen.setdefault(name, k) != k)
            raise lines.error(k, f"a second row is called {quoted(names[k])}; rename one.")
        if not is_row.all():
            del names[is_row.argmin()]
        self.kinds += kinds[is_row].data
        draft.free_rows.update(rows[is_row & is_free].tolist())
        lower, upper = np.where(is_free | is_less, -math.inf, 0.0), np.where(is_free | is_greater, math.inf, 0.0)
        draft.add_rows(names, lower[is_row], upper[is_row], lines.numbers[is_row])

    def _pairs(self, lines: Lines, skipped: Ints | Bools) -> tuple[Ints, Ints, Floats, Ints]:
        """Return the line, the row and the value of each pair after the ``skipped`` fields, and the irregular lines."""
        counts = (lines.counts - skipped) >> 1
        line = np.arange(len(lines)).repeat(counts)
        at = (lines.firsts + skipped)[line] + 2 * ranges(0 * counts, counts)
        rows, values = positions(lines.words[at], self.rows), values_of(lines.words[at + 1])
        is_irregular = (counts == 0) | (skipped + 2 * counts < lines.counts)
        is_irregular[line[(rows == UNKNOWN) | np.isnan(values)]] = True
        return line, rows, values, is_irregular.nonzero()[0]

    def _refuse_pairs(self, lines: Lines, k: int, skipped: int) -> FileError:
        number, fields = next(iter(lines[k : k + 1]))
        for row, text in zip(fields[skipped::2], fields[skipped + 1 :: 2], strict=False):
            self._row(row, number)
            value(text, self.source, number)
        return lines.malformed(k, "a name, then rows and values in pairs")

    def _columns(self, lines: Lines) -> None:
        draft, lines = self.draft, lines.without_comments(self.rows)
        line, rows, values, markers = self._pairs(lines, np.ones(len(lines), np.intp))
        in_integers, sets = self._markers(lines, markers)
        is_data = np.ones(len(lines), np.bool_)
        is_data[markers] = False
        names, which = lines[is_data].first_fields.distinct()
        columns = np.zeros(len(lines), np.intp)
        columns[is_data] = own = np.array(list(map(draft.column, names)), np.intp)[which]
        for k in is_data.nonzero()[0][1:][own[1:] < own[:-1]][:1].tolist():
            message = (
                f"the entries of {quoted(lines.fields(k)[0])} are not together. They are merged; other tools differ."
            )
            self.source.warn("split", lines.numbers[k], message)
        if markers.size:
            kept = is_data[line]
            line, rows, values = line[kept], rows[kept], values[kept]
            marked = is_data & in_integers
            marked[1:] &= (columns[1:] != columns[:-1]) | ~marked[:-1]
            self.marked_integer.update(zip(columns[marked].tolist(), lines.numbers[marked].tolist(), strict=True))
        for sos, inside in sets:
            sos.weights = dict.fromkeys(columns[inside][is_data[inside]].tolist(), math.nan)
        draft.add_entries(rows, columns[line], values, lines.numbers[line])

    def _is_marker(self, field: str) -> bool:
        return field.strip("'\"").upper() == "MARKER" and field not in self.rows

    def _markers(self, lines: Lines, markers: Ints) -> tuple[Bools, list[tuple[SosSet, slice]]]:
        """Read the irregular lines of COLUMNS. Return which lines are among integers, and the lines of each set."""
        states, sets, opened = [False], list[tuple[SosSet, slice]](), None
        for k, (number, fields) in zip(markers.tolist(), lines[markers], strict=True):
            at = 1 if len(fields) > 2 and self._is_marker(fields[1]) else 2
            if at == 2 and not (len(fields) > 3 and self._is_marker(fields[2])):
                raise self._refuse_pairs(lines, k, 1)
            word = fields[at + 1].strip("'\"").upper()  # CPLEX ignores the fields after this
            states.append(word == "INTORG" or (states[-1] and word != "INTEND"))
            if word == "SOSORG" and opened is None:
                opened = self.draft.open_set(fields[0] if at == 2 else "S1", fields[at - 1], number), k
            elif word == "SOSEND" and opened is not None:
                sets.append((opened[0], slice(opened[1], k)))
                opened = None
            elif word not in ("INTORG", "INTEND"):
                raise self.source.error(number, f"the marker {quoted(word)} is unknown or out of place; correct it.")
        if opened is not None:
            raise lines.error(-1, "COLUMNS ends inside a set; add its 'SOSEND' marker.")
        if states[-1]:
            message = "no 'INTEND' closes the last 'INTORG', so it holds to the end."
            self.source.warn("intend", lines.numbers[-1], message)
        self.marked_sets += [sos for sos, _ in sets]
        edges = np.concatenate([[0], markers, [len(lines)]])
        return np.array(states).repeat(edges[1:] - edges[:-1]), sets

    def _sides(self, lines: Lines) -> None:
        lines = lines.without_comments(self.rows)
        is_named = lines.counts & 1 == 1
        line, rows, values, irregular = self._pairs(lines, is_named)
        for k in irregular[:1].tolist():
            raise self._refuse_pairs(lines, k, int(is_named[k] or lines.fields(k)[0] not in self.rows))
        used = in_first_vector(lines, is_named, self.section, self.chosen)[line]
        if not used.all() and not np.isin(rows[~used], rows[used]).any():
            message = (
                f"{self.section} has a second vector, for other rows than the first. Gurobi uses it, and CPLEX not."
            )
            raise lines.error(line[used.argmin()], f"{message} Give all lines one vector's name, or remove these.")
        self.sides[self.section].append((rows[used], values[used], lines.numbers[line[used]]))

    def _stated_sides(self, section: str) -> Floats:
        """Return each row's value in RHS or RANGES, and the objective's last. Where there is none, it is NaN."""
        stated = np.full(len(self.kinds) + 1, np.nan)
        if self.sides[section]:
            rows, values, numbers = map(np.concatenate, zip(*self.sides[section], strict=True))
            stated[rows] = values
            for row in rows[stated[rows] != values][:1].tolist():
                message = f"row {quoted(next(name for name, at in self.rows.items() if at == row))} has two values in"
                remedy = "Gurobi takes the first, and CPLEX the last; remove one."
                raise self.source.error(numbers[rows == row][-1], f"{message} {section}. {remedy}")
        return stated

    def _products(self, lines: Lines, number: int, argument: str) -> None:
        row = self._row(argument, number) if self.section in ("QCMATRIX", "QSECTION") and argument else OBJECTIVE
        product = self.draft.constructs.products.setdefault(row, ProductRow(number))
        if read_products(lines, self.section, product, self.draft):
            self.other_triangle[row] = number

    def _indicators(self, lines: Lines) -> None:
        indicators, source = self.draft.constructs.indicators, self.source
        for k, (number, fields) in enumerate(lines):
            if len(fields) != 4 or fields[0].upper() not in ARROWS:
                raise lines.malformed(k, "IF, a row, a binary column, and 0 or 1")
            if (row := self._row(fields[1], number)) in indicators:
                raise source.error(number, f"row {quoted(fields[1])} has a second indicator; give each a row.")
            column = position(fields[2], self.draft.columns, "column", source, number)
            indicators[row] = Indicator(column, value(fields[3], source, number), number, ARROWS[fields[0].upper()])

    def _settle(self, number: int) -> Draft:
        """Apply the rules that need the whole file."""
        draft, sides = self.draft, self._stated_sides("RHS")
        if "OBJNAME" in self.chosen and not self.has_objective:
            raise self.source.error(number, f"OBJNAME is {quoted(self.chosen['OBJNAME'])}, which is no row of type N.")
        sides[np.isnan(sides)] = 0.0
        draft.offset = 0.0 - float(sides[OBJECTIVE])
        self._settle_rows(sides[:-1], self._stated_sides("RANGES")[:-1])
        self._settle_sense()
        if self.by_lp_solve and draft.sense == "min" and draft.offset:
            draft.offset = float(sides[OBJECTIVE])
            message = "the objective's right-hand side is read as its constant, as lp_solve writes it for a minimum."
            self.source.warn("constant", number, f"{message} Other tools take the other sign.")
        self._settle_bounds()
        # The scale of a row's products matters only beside other terms.
        mixed = {OBJECTIVE, *draft.entry_rows, *sides.nonzero()[0].tolist()} if self.other_triangle else set()
        for row in sorted(mixed & self.other_triangle.keys()):
            message = "tools read these products at different scales. List both x y and y x under QMATRIX and QCMATRIX"
            raise self.source.error(self.other_triangle[row], f"{message}, and only one under QUADOBJ and QSECTION.")
        if "REFROW" in self.chosen:
            row = self._row(self.chosen["REFROW"], number)
            entries = zip(draft.entry_rows, draft.entry_columns, draft.entry_values, strict=True)
            weights = {column: entry for at, column, entry in entries if at == row}
            for sos in self.marked_sets:
                sos.weights = {column: weights.get(column, 0.0) for column in sos.weights}
        return draft

    def _settle_rows(self, sides: Floats, widths: Floats) -> None:
        """A side or a range on a row of type N means nothing."""
        kinds, lower, upper = np.asarray(self.kinds), np.asarray(self.draft.row_lower), np.asarray(self.draft.row_upper)
        for ends in (lower, upper):
            np.copyto(ends, sides, where=ends == 0)
        if (ranged := (~np.isnan(widths) & (kinds != ord("N"))).nonzero()[0]).size:
            upward = (kinds[ranged] == ord("G")) | ((kinds[ranged] == ord("E")) & (widths[ranged] > 0))
            steps = np.where(upward, 1.0, -1.0) * np.abs(widths[ranged])
            in_floats = self.source.text.startswith(OUR_NAME) and self.chosen.get("RANGES") == FLOAT_RANGES
            add = operator.add if in_floats else decimal_sum
            others = np.array(list(map(add, sides[ranged].tolist(), steps.tolist())))
            upper[ranged[upward]], lower[ranged[~upward]] = others[upward], others[~upward]

    def _settle_sense(self) -> None:
        """PuLP and lp_solve may state a maximum only in a comment, and lp_solve then negates the costs."""
        draft, head = self.draft, self.source.text[:500]
        if "OBJSENSE" in self.chosen:
            return
        if stated := PULP_MAXIMUM.search(head):
            draft.sense = "max"
            message = "this comment of PuLP's is taken to make the model a maximum; most tools would minimise it."
            self.source.warn("sense", 1 + head.count("\n", 0, stated.start()), message)
        elif self.by_lp_solve and "origsense='MAX'" in head:
            draft.sense = "max"
            np.asarray(draft.entry_values)[np.asarray(draft.entry_rows) == OBJECTIVE] *= -1
            message = (
                "lp_solve wrote this maximum as a minimum. It is read as the maximum; other tools get the other sign."
            )
            self.source.warn("sense", 1, message)

    def _settle_bounds(self) -> None:
        draft = self.draft
        for column in [column for column, upper in draft.upper.items() if upper < 0]:
            if column not in draft.lower and column not in draft.binaries:
                draft.lower[column] = -math.inf
                message = "a negative upper bound with no lower bound makes that -inf, as in CPLEX; some tools keep 0."
                self.source.warn("negative", draft.bound_lines[column], message)
        draft.integer.update(self.marked_integer)
        if not self.by_lp_solve and (unbounded := self.marked_integer.keys() - draft.bound_lines.keys()):
            draft.upper |= dict.fromkeys(unbounded, 1.0)
            message = "a marked integer with no bounds is binary, as in CPLEX; lp_solve leaves it unbounded."
            self.source.warn("marked", self.marked_integer[min(unbounded)], message)
