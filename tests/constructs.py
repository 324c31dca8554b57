"""Tiny models with each construct that is read or stated, against enumeration: ``python -m tests.constructs COUNT``.

The files are written here, with none of the package's help. SCIP solves those that it can read too.
"""

import itertools
import struct
import tempfile
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyscipopt import Model

import lpccmat as lm
from tests import followers
from tests.differential import SECONDS, main
from tests.oracles import INF
from tests.stated import holds, least, random_entries, random_lp, random_sides

NAMES = ["x", "y", "z", "b", "c", "d", "i", "j", "t"]
"""Three continuous columns, three binaries, two integers, and one that only the referee has."""

X, Y, Z, B, C, D, I, J, T = np.eye(len(NAMES))  # noqa: E741


class Drawn:
    """A linear model, further text for each format's sections, and the conditions that this text stands for."""

    def __init__(self, rng):
        base, _ = random_lp(rng, 3, 1, bounds="lurrrrrf", rows="llluuue")
        self.rng, self.sense, self.conditions = rng, base.sense, []
        self.c, self.bounds = np.r_[base.c, rng.integers(-3, 4, 5), 0], list(zip(base.lower, base.upper, strict=True))
        self.bounds += [(0, 1)] * 3 + [(-1, 1), (0, 2), (-INF, INF)]
        self.rows = [(np.pad(base.A.toarray()[0], (0, 6)), base.row_lower[0], base.row_upper[0])]
        self.text, self.widened, self.special, self.products = {}, {}, {}, {}

    def say(self, **sections):
        for name, text in sections.items():
            self.text[name] = self.text.get(name, "") + text

    def special_row(self, entries, low, high, arrow=None):
        self.special[len(self.rows)] = arrow
        self.rows.append((entries, low, high))
        return len(self.rows) - 1

    def referee(self):
        """The linear model that the conditions are added to."""
        rows = [row for k, row in enumerate(self.rows) if k not in self.special]
        lower, upper = np.array([self.widened.get(j, ends) for j, ends in enumerate(self.bounds)]).T
        A, low, high = zip(*rows, strict=True)
        limits = {"row_lower": low, "row_upper": high, "lower": lower, "upper": upper}
        return lm.Problem(self.c, A, **limits, integer=B + C + D + I + J, sense=self.sense)


def semicontinuous(model):
    j = model.rng.choice([0, 1, 7])
    ends = [(1.5, 4), (2, INF), (-3, -1), (-INF, -0.5), (-1, 2), (3, 2)][model.rng.choice([0, 2, 4] if j == 7 else 6)]
    model.bounds[j], model.widened[j] = ends, (min(ends[0], 0), max(ends[1], 0))
    model.conditions.append([[(np.eye(9)[j], 0, 0)], *[[(np.eye(9)[j], *ends)]] * (ends[0] <= ends[1])])
    model.say(semi=NAMES[j])


def extreme(model):
    kind = model.rng.choice(["MAX", "MIN", "ABS", "NORM 1", "NORM INF"])
    operands = [X] if kind == "ABS" else [X, Y, I][: model.rng.integers(1, 4)]
    numbers = [float(model.rng.integers(-2, 4)) / 2] * (kind in ("MAX", "MIN") and model.rng.random() < 0.5)
    terms = [(way * each, 0) for each in operands for way in ((1,) if kind in ("MAX", "MIN") else (1, -1))]
    if kind == "NORM 1":
        terms = [(np.array(ways) @ operands, 0) for ways in itertools.product((1, -1), repeat=len(operands))]
    terms, way = terms + [(0 * X, number) for number in numbers], -1 if kind == "MIN" else 1
    beyond = [(way * (Z - entries), way * number, INF) for entries, number in terms]
    model.conditions.append([[*beyond, (Z - entries, number, number)] for entries, number in terms])
    words = [NAMES[each.argmax()] for each in operands] + list(map(str, numbers))
    call = f"NORM ( {kind[5:]} )" if kind.startswith("NORM") else kind
    model.say(general=f" g: z = {call} ( {' , '.join(words)} )\n", GENCONS=f" {kind} g\n    z\n")
    model.say(GENCONS="".join(f"    {word}\n" for word in words))


def logical(model):
    kind, test = [("AND", all), ("OR", any)][model.rng.integers(2)]
    cases = itertools.product((0, 1), repeat=2)
    model.conditions.append([[(B, b, b), (C, c, c), (D, *[int(test((b, c)))] * 2)] for b, c in cases])
    model.rows.append((random_entries(model.rng, 9) * (X + B + C + D), -INF, 1))
    model.say(general=f" h: d = {kind} ( b , c )\n", GENCONS=f" {kind} h\n    d\n    b\n    c\n")


def piecewise(model):
    rng, style = model.rng, model.rng.choice(["gurobi", "cplex", "objective"])
    steps = rng.choice([0.5, 1, 2], rng.integers(1, 5))
    steps[1 : steps.size - 1 : 2] *= rng.random() < 0.6
    xs = np.cumsum([rng.integers(-3, 1), *steps])
    points = list(zip(xs.tolist(), rng.integers(-3, 4, xs.size).tolist(), strict=True))
    slopes, value = rng.integers(-2, 3, 2), T if style == "objective" else Y
    ends = [(xs[0] - 1, points[0][1] - slopes[0]), *points, (xs[-1] + 1, points[-1][1] + slopes[1])]
    pieces, cases = list(itertools.pairwise(ends if style == "cplex" else points)), []
    for k, ((x0, y0), (x1, y1)) in enumerate(pieces):
        line = (x1 - x0) * value - (y1 - y0) * X, *[(x1 - x0) * y0 - (y1 - y0) * x0] * 2
        cases += [[line, (X, x0 if k else -INF, x1 if k + 1 < len(pieces) else INF)]] * bool(x0 < x1)
        cases += [[(X, x0, x0), (value, *sorted((y0, y1)))]] * bool(x0 == x1 and style == "cplex")
    model.conditions.append(cases)
    listed = " ".join(f"({x}, {y})" for x, y in points)
    if style == "gurobi":
        model.say(general=f" p: y = PWL ( x ) :\n   {listed}\n", GENCONS=" PWL p\n    x  y\n")
        model.say(GENCONS="".join(f"    {x}  {y}\n" for x, y in points))
    elif style == "cplex":
        model.say(pwl=f" p: y = x {slopes[0]} {listed} {slopes[1]}\n", PWLNAM=f" p y x {slopes[0]} {slopes[1]}\n")
        model.say(PWLCON="".join(f" p {x} {y}\n" for x, y in points))
    else:
        model.c[[0, -1]] = 0, 1
        model.say(pwlobj=f" x: {listed}\n", PWLOBJ="".join(f"    x {x} {y}\n" for x, y in points))


def equivalence(model):
    rng, arrow = model.rng, model.rng.choice(["<->", "<-", "->"])
    entries, on = rng.choice([1, 2, 0.5]) * (rng.choice([-2, 1, 2]) * I + rng.integers(3) * J), int(rng.integers(2))
    low, high = random_sides(rng, rng.integers(-1, 3) / 2, "lue")
    if arrow == "->":  # with a fixed column in the binary's place
        model.bounds[1] = (fixed := int(rng.integers(2)), fixed)
        model.special_row(entries + X, low, high, ("y", on, arrow))
        model.conditions.append([[(entries + X, low, high)] * (fixed == on)])
        return
    model.special_row(entries, low, high, ("b", on, arrow))
    fails = [[(B, 1 - on, 1 - on), (entries, *ends)] for ends in ((-INF, low - 0.01), (high + 0.01, INF))]
    cases = [case for case, side in zip(fails, (low, high), strict=True) if abs(side) < INF]
    model.conditions.append([*cases, [(B, on, on), *[(entries, low, high)] * (arrow == "<->")]])


def switched(model):
    rng, entries = model.rng, random_entries(model.rng, 9) * (X + Y + Z + B)
    terms = {(3, int(rng.choice([0, 1, 3, 4, 6]))): int(rng.choice([-2, 1, 3])), (4, 2): int(rng.integers(-1, 2))}
    terms = {ends: value for ends, value in terms.items() if value}
    if rng.random() < 0.4 and not model.c[-1]:
        model.c[-1], entries, sides, model.products[-1] = 1, -T, (0, 0), terms
    else:
        sides = random_sides(rng, rng.integers(-1, 3), "lue")
        model.products[model.special_row(entries, *sides)] = terms
    cases = []
    for on in itertools.product((0, 1), repeat=2):
        linear = entries + sum(on[i - 3] * value * np.eye(9)[j] for (i, j), value in terms.items())
        cases.append([(B, on[0], on[0]), (C, on[1], on[1]), (linear, *sides)])
    model.conditions.append(cases)


def summed(model):
    """Each product is of a bound's slack and a bound's or a row's."""
    rng, total = model.rng, np.zeros((10, 10))
    model.bounds[:3] = [(0, INF), (-1, 3), (0.5, 4)]
    model.rows.append((row := rng.integers(1, 3) * X - Y + rng.integers(3) * Z, -1, INF))
    slacks = [np.r_[X, 0], np.r_[Y, 1], np.r_[-Y, 3], np.r_[Z, -0.5], np.r_[-Z, 4], np.r_[row, 1]]
    for f, g in ((slacks[0], slacks[rng.choice([1, 2, 5])]), (slacks[rng.choice([3, 4])], slacks[rng.choice([2, 5])])):
        total += rng.choice([1, 2, 0.25]) * np.outer(f, g)
        model.conditions.append([[(each[:-1], -each[-1], -each[-1])] for each in (f, g)])
    total, way = np.triu(total) + np.tril(total, -1).T, rng.choice([1, -1])
    side = -way * total[9, 9]
    sides = (side, side) if rng.random() < 0.3 else (-INF, side) if way > 0 else (side, INF)
    terms = {(int(i), int(j)): way * total[i, j] for i, j in np.argwhere(total[:9, :9])}
    model.products[model.special_row(way * total[:9, 9], *sides)] = terms


def lp_text(model):
    def terms(entries, products, halved=False):
        linear = " ".join(f"{value:+} {name}" for value, name in zip(entries[:-1], NAMES, strict=False) if value)
        pairs = [
            f"{(1 + halved) * v:+} {NAMES[i]} {'^2' if i == j else f'* {NAMES[j]}'}" for (i, j), v in products.items()
        ]
        return (linear or "0 x") + f" + [ {' '.join(pairs)} ]{' / 2' * halved}" * bool(pairs)

    everyone = " ".join(f"+ 0 {name}" for name in NAMES[:-1])
    lines = [
        f"{model.sense}imize",
        f" obj: {everyone} + {terms(model.c, model.products.get(-1, {}), True)}",
        "Subject To",
    ]
    lines[1] = lines[1].replace("+ +", "+").replace("+ -", "-")
    for k, (entries, low, high) in enumerate(model.rows):
        arrow = "{} = {} {} ".format(*model.special[k]) if model.special.get(k) else ""
        relation = f"= {low}" if low == high else f">= {low}" if high == INF else f"<= {high}"
        lines.append(f" r{k}: {arrow}{terms(entries, model.products.get(k, {}))} {relation}")
    lines += [
        "Bounds",
        *(f" {low} <= {name} <= {high:+}" for name, (low, high) in zip(NAMES[:-1], model.bounds, strict=False)),
    ]
    lines += ["Binaries", " b c d", "Generals", " i j"]
    heads = {"semi": "Semi-continuous\n ", "pwlobj": "PWLObj\n", "general": "General Constraints\n", "pwl": "Pwl\n"}
    return "\n".join([*lines, *(head + model.text[key] for key, head in heads.items() if key in model.text), "End\n"])


def mps_text(model):
    lines = ["NAME drawn", "OBJSENSE", f"    {model.sense.upper()}", "ROWS", " N obj"]
    lines += [
        f" {'E' if low == high else 'G' if high == INF else 'L'} r{k}" for k, (_, low, high) in enumerate(model.rows)
    ]
    lines.append("COLUMNS")
    for j, name in enumerate(NAMES[:-1]):
        lines += ["    M 'MARKER' 'INTORG'"] * (name == "b") + [f"    {name} obj {model.c[j]}"]
        lines += [f"    {name} r{k} {row[0][j]}" for k, row in enumerate(model.rows) if row[0][j]]
    lines += ["    M 'MARKER' 'INTEND'", "RHS"]
    lines += [f"    rhs r{k} {low if low > -INF else high}" for k, (_, low, high) in enumerate(model.rows)]
    lines.append("BOUNDS")
    for name, (low, high) in zip(NAMES[:-1], model.bounds, strict=False):
        kind = "SC" if name == model.text.get("semi") else "UP"
        lines += [f" LO bnd {name} {max(low, -1e30)}", f" {kind} bnd {name} {min(high, 1e30)}"]
    for k, terms in model.products.items():
        lines.append("QUADOBJ" if k < 0 else f"QCMATRIX r{k}")
        for (i, j), value in terms.items():
            parts = (
                [(i, j, value * (1 + (i == j)))]
                if k < 0
                else {(i, j, value / (1 + (i != j))), (j, i, value / (1 + (i != j)))}
            )
            lines += [f"    {NAMES[a]} {NAMES[b]} {part}" for a, b, part in parts]
    for k, (name, on, arrow) in ((k, arrow) for k, arrow in model.special.items() if arrow):
        lines += ["INDICATORS", f" {({'->': 'IF', '<-': 'OI', '<->': 'FF'})[arrow]} r{k} {name} {on}"]
    sections = [
        key + "\n" + model.text[key].rstrip() for key in ("PWLOBJ", "GENCONS", "PWLNAM", "PWLCON") if key in model.text
    ]
    return "\n".join([*lines, *sections, "ENDATA\n"])


def nl_bytes(model, order):
    """The text form if the byte ``order`` is empty. An item is a letter, the form of its numbers, and those."""

    def expression(terms):
        items = [("n", "d", 0.0)] if len(terms) < 2 else []
        for (i, j), value in terms.items():
            product = (
                [("o", "i", 5), ("v", "i", i), ("s", "h", 2)]
                if i == j
                else [("o", "i", 2), ("v", "i", i), ("v", "i", j)]
            )
            items += [("o", "i", 2), ("n", "d", value), *product]
        return [("o", "i", 54), ("", "i", max(len(terms), 1) + 1 + (len(terms) == 1)), ("l", "i", 0), *items]

    def sides(low, high):
        if low == high:
            return "4", "d", low
        finite = [side for side in (low, high) if abs(side) < INF]
        return str((low == -INF) + 2 * (high == INF)), "d" * len(finite), *finite

    def linear(letter, k, entries):
        return [(letter, "ii", k, 8), *(("", "id", j, entries[j]) for j in range(8))]

    m, items = len(model.rows), []
    for k in range(m):
        items += [("C", "i", k), *expression(model.products.get(k, {}))]
    items += [
        ("O", "ii", 0, int(model.sense == "max")),
        *expression(model.products.get(-1, {})),
        ("x", "i", 1),
        ("", "id", 0, 0.5),
    ]
    items += [
        ("r", ""),
        *(sides(*row[1:]) for row in model.rows),
        ("b", ""),
        *(sides(*ends) for ends in model.bounds[:-1]),
    ]
    items += [
        ("K", "i", 7),
        *[("", "i", m)] * 7,
        *itertools.chain(*(linear("J", k, row[0]) for k, row in enumerate(model.rows))),
    ]
    items += linear("G", 0, model.c)
    header = f"3 1 1 0\n 8 {m} 1 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 {1 + (order == '>')} 1\n"
    header += f" 0 5 0 0 0\n {8 * m} 8\n 0 0\n 0 0 0 0 0\n"
    if order:
        return f"b{header}".encode() + b"".join(
            a.encode() + struct.pack(order + form, *rest) for a, form, *rest in items
        )
    return (
        f"g{header}".encode()
        + "".join(f"{a}{' ' * a.isdigit()}{' '.join(map(str, rest))}\n" for a, _, *rest in items).encode()
    )


def disjunctions(model):
    """Return a Pyomo model with a disjunction, of which one disjunct may hold another."""
    rng, stated = model.rng, pyo.ConcreteModel()
    stated.z = pyo.Var(range(8), bounds=lambda _, j: tuple(None if abs(end) == INF else end for end in model.bounds[j]))
    for j in range(3, 8):
        stated.z[j].domain = pyo.Integers

    def body(entries):
        return sum(float(value) * stated.z[j] for j, value in enumerate(entries[:-1]) if value)

    def add_rows(block, rows):
        block.rows = pyo.ConstraintList()
        for entries, *ends in rows:
            block.rows.add((None if ends[0] == -INF else ends[0], body(entries), None if ends[1] == INF else ends[1]))

    def choice(block, depth):
        block.ways, cases = Disjunct(range(rng.integers(2, 4))), []
        for k, way in block.ways.items():
            rows = [
                (np.pad(random_entries(rng, 3), (0, 6)), *random_sides(rng, rng.integers(-2, 4), "lure"))
                for _ in range(rng.integers(1, 3))
            ]
            add_rows(way, rows)
            cases += [rows + inner for inner in (choice(way, 1) if k + depth == 0 and rng.random() < 0.4 else [[]])]
        block.choice = Disjunction(expr=list(block.ways.values()), xor=bool(rng.random() < 0.7))
        return cases

    add_rows(stated, model.rows)
    model.conditions.append(choice(stated, 0))
    stated.goal = pyo.Objective(expr=body(model.c), sense=pyo.maximize if model.sense == "max" else pyo.minimize)
    return stated


def in_scip(path):
    """Return SCIP's least ``sign * objective``, or nothing if it cannot read the file or finds no optimum."""
    (scip := Model()).hideOutput()
    scip.setParam("limits/time", 2)
    scip.readProblem(str(path))
    with suppress(Exception):  # its LP solver fails on some unbounded products
        scip.optimize()
    return (
        scip.getObjVal() * (1 if scip.getObjectiveSense() == "minimize" else -1)
        if scip.getStatus() == "optimal" and abs(scip.getObjVal()) < 1e19  # it can stop at its own infinity
        else None
    )


KINDS = (semicontinuous, extreme, logical, piecewise, equivalence, switched, summed)


def trial(seed):
    rng, way = np.random.default_rng(seed), ("lp", "mps", "lp", "mps", "nl", "pyomo", "levels", "levels")[seed % 8]
    if way == "levels":
        return followers.trial(seed)
    model, scip = Drawn(rng), None
    kinds = (
        [] if way == "pyomo" else rng.choice(KINDS[-2:] if way == "nl" else KINDS, 1 + (seed % 3 == 0), replace=False)
    )
    # Some constructs set bounds or costs that another would change.
    kinds = [summed] if summed in kinds else list(kinds)
    kinds = kinds[:1] if equivalence in kinds or switched in kinds[:1] else kinds
    for kind in kinds:
        kind(model)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
        if way == "pyomo":
            problem = lm.from_pyomo(disjunctions(model))
        else:
            content = (
                nl_bytes(model, rng.choice(["", "<", ">"]))
                if way == "nl"
                else (lp_text, mps_text)[way == "mps"](model).encode()
            )
            (path := Path(folder) / f"drawn.{way}").write_bytes(content)
            problem = lm.read(path)
            # SCIP takes no semi-continuous range below zero.
            readable = way != "nl" and set(kinds) <= {semicontinuous, switched, summed}
            scip = (
                in_scip(path)
                if readable and all(0 <= model.bounds[j][0] <= model.bounds[j][1] for j in model.widened)
                else None
            )
        solution = lm.solve(problem, SECONDS)
    referee = model.referee()
    optimum, value = least(referee, model.conditions), referee.sign * solution.objective
    counts = Counter([way, *(kind.__name__ for kind in kinds), *["read by SCIP"] * (scip is not None)])
    wrong = [f"{solution}"] * (value != optimum and not abs(value - optimum) <= 1e-5 * (1 + abs(optimum)) < INF)
    wrong += [f"SCIP gives {scip}"] * (scip is not None and not abs(scip - optimum) <= 0.02 * (1 + abs(scip)))
    if solution.x is not None and way != "pyomo" and not model.c[-1]:
        wrong += ["the point breaks a condition"] * (not holds(referee, model.conditions, np.r_[solution.x[:8], 0]))
    counts["wrong"], counts["with an optimum"] = int(bool(wrong)), int(abs(optimum) < INF)
    return counts, [
        f"seed {seed}, {way} with {[kind.__name__ for kind in kinds]}: {line}, for {optimum}" for line in wrong
    ]


if __name__ == "__main__":
    main(trial, __doc__)
