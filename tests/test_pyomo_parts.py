"""Whatever is active in a Pyomo model is honoured, or refused by its name."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, ComplementarityList, complements

import lpccmat as lm
from tests import stated
from tests.test_pyomo import random_model
from tests.test_pyomo_decimals import box, outcome

ROUTES = ["standard_form", "simple_nonlinear", "nl", "simple_disjunction"]


def transformed(m, *names):
    for name in names:
        pyo.TransformationFactory(name if "." in name else f"mpec.{name}").apply_to(m)
    return m


def paired(*names):
    m = box()
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    return transformed(m, *names)


@pytest.mark.parametrize("route", ROUTES)
def test_transformed_models_match_enumeration(route):
    # Pyomo 6.11 fails in mpec.nl where the range has to become a variable's bounds
    forms = ["two inequalities", "variable", "range first", *["range second"] * (route != "nl")]
    for seed in range(2 * len(forms)):
        m, problem, conditions = random_model(seed, forms)
        try:
            transformed(m, route)
        except ValueError:
            assert route == "nl"
            continue
        # mpec.nl can overwrite a variable's own bounds
        lower, upper = ([x.bounds[k] for x in m.x.values()] for k in (0, 1))
        lower, upper = ([way * stated.INF if b is None else b for b in bs] for way, bs in ((-1, lower), (1, upper)))
        if any(map(float.__gt__, map(float, lower), map(float, upper))):
            continue
        problem = problem.replace(lower=lower, upper=upper)
        stated.check(lm.from_pyomo(m.clone() if seed < len(forms) else m), problem, conditions)


@pytest.mark.parametrize("route", [*ROUTES, "simple_disjunction gdp.bigm", "simple_disjunction gdp.hull", ""])
def test_changes_to_a_conditions_block_count(route):
    m = paired(*route.split())
    assert outcome(m) == 9
    m.pair.z = pyo.Var(bounds=(0, 1))
    m.pair.cap = pyo.Constraint(expr=m.y <= m.pair.z)
    assert outcome(m) == 8
    m.pair.cap.deactivate()
    m.x.fix(1)
    assert outcome(m) == 2
    m.x.unfix()
    for row in m.component_data_objects(pyo.Constraint, descend_into=(pyo.Block, Disjunct)):
        row.deactivate()
    assert outcome(m) == (17 if route else 9)


@pytest.mark.parametrize("route", ["standard_form", "simple_nonlinear"])
@pytest.mark.filterwarnings("ignore:the variable 'pair.v' now has the bound")
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda m: (m.pair.v.setub(1), m.y.setub(0.5)), 2),
        (lambda m: m.pair.v.setlb(1), 8),
        (lambda m: m.pair.v.fix(2), 4),
        (lambda m: m.pair.v.fix(0), 9),
        (lambda m: m.pair.ve.deactivate(), 17),
        (lambda m: m.pair.ve.set_value(m.pair.v == m.x - 1), 11),
        (lambda m: m.pair.c.set_value(m.y == 0), 8),
        (lambda m: m.pair.deactivate(), 17),
    ],
)
def test_changes_to_the_rows_of_a_transformation_count(route, change, expected):
    change(m := paired(route))
    assert outcome(m) == expected


def test_a_marked_row_is_read_as_it_now_stands():
    m = paired("standard_form")
    m.pair.c.set_value(m.y >= 1)
    assert outcome(m) == 11
    m.pair.v.setlb(1)
    with pytest.warns(lm.LpccWarning, match="end stays at 0"):
        assert outcome(m) == 11
    m.pair.v.setlb(-1)
    with pytest.raises(lm.LpccError, match=r"'pair\.v' now has the bound -1"):
        lm.from_pyomo(m)
    m = paired("nl")
    m.pair.bc.set_value(m.pair.bv == m.x - 1)
    assert outcome(m) == 11
    m.pair.c.set_value(m.pair.bv >= 1)
    with pytest.raises(lm.LpccError, match=r"'pair\.c' has new sides"):
        lm.from_pyomo(m)


def test_a_relaxed_product_is_refused():
    m = paired("simple_nonlinear")
    m.mpec_bound = 0.5
    with pytest.raises(lm.LpccError, match=r"'pair\.ccon' is quadratic.*mpec_bound"):
        lm.from_pyomo(m)


def test_a_fixed_or_deactivated_disjunct_decides_its_condition():
    for change in (lambda pair: pair.expr1.indicator_var.fix(True), lambda pair: pair.expr2.deactivate()):
        change((m := paired("simple_disjunction")).pair)
        assert outcome(m) == 8


@pytest.mark.parametrize("route", ROUTES)
def test_conditions_that_a_transformation_never_saw_hold_as_written(route):
    m = box()
    m.pairs = ComplementarityList()
    m.pairs.add(complements(m.x >= 0, m.x + m.y <= 6))
    m.pairs.add(complements(m.x >= 0, m.y <= 2.5)).deactivate()
    assert outcome(transformed(m, route)) == 15
    m.pairs[2].activate()
    assert outcome(m) == 14.5
    m.pairs.add(complements(m.x >= 0, m.y >= 0))
    assert outcome(m) == 7.5


def test_a_condition_that_a_gdp_transformation_lost_is_refused():
    m = box()
    m.one, m.other = Disjunct(), Disjunct()
    m.one.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.either = Disjunction(expr=[m.one, m.other])
    pyo.TransformationFactory("gdp.bigm").apply_to(transformed(m, "standard_form"), bigM=9)
    with pytest.raises(lm.LpccError, match=r"'one\.pair' was lost"):
        lm.from_pyomo(m)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (lambda m: m.x * (m.y - 1) <= 0, 11),
        (lambda m: (2 - m.y) * -m.x <= 0, 14),
        (lambda m: (m.y - 4) * (m.x - 1) >= 0, 11),
        (lambda m: m.x * m.y - 2 * m.x <= 0, 14),
        (lambda m: (m.x + 1) * (m.y - 4) <= 0, 17),
    ],
)
def test_a_product_needs_a_sign_for_only_one_factor(row, expected):
    m = box()
    m.row = pyo.Constraint(expr=row(m))
    assert outcome(m) == expected


def weighted(block=None, **settings):
    """The best single member is worth 5, the best neighbours 7 in the order of the index, and all of them 12."""
    m = pyo.ConcreteModel()
    m.w, m.inner = pyo.Var(range(4), bounds=(0, 1)), pyo.Block()
    m.goal = pyo.Objective(expr=4 * m.w[0] + m.w[1] + 2 * m.w[2] + 5 * m.w[3], sense=pyo.maximize)
    owner = m.inner if block else m
    owner.sosno, owner.ref = (pyo.Suffix(**{"direction": pyo.Suffix.EXPORT} | settings) for _ in range(2))
    return m, owner


@pytest.mark.parametrize("block", [False, True])
@pytest.mark.parametrize(
    ("numbers", "weights", "expected"),
    [
        ([1, 1, 1, 1], [], 5),
        ([1, 1, 2, 2], [], 9),
        ([0, 0, 3, 3], [], 10),
        ([-1, -1, -1, -1], [1, 2, 3, 4], 7),
        ([-1, -1, -1, -1], [1, -2, 9, 4], 9),
        ([1, -1, -1, -1], [0, 1, 0.5, 2], 10),
    ],
)
def test_suffixes_state_sets_as_they_do_in_an_nl_file(block, numbers, weights, expected, tmp_path):
    m, owner = weighted(block)
    owner.sosno.update(zip(m.w.values(), numbers, strict=True))
    owner.ref.update(zip(m.w.values(), weights or range(1, 5), strict=True))
    m.write(str(tmp_path / "sets.nl"))
    assert outcome(m) == lm.solve(lm.read(tmp_path / "sets.nl")).objective == expected


def test_which_suffix_entries_count():
    m, inner = weighted(block=True, direction=pyo.Suffix.IMPORT_EXPORT)
    inner.sosno.set_value(m.w, 1, expand=False)
    pyo.SolverFactory("lpccmat").solve(m)
    assert outcome(m) == 5
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.w[0]] = 0
    assert outcome(m) == 9
    for switch in (inner.sosno, inner):
        switch.deactivate()
        assert outcome(m) == 12
        switch.activate()
    inner.sosno.direction = pyo.Suffix.LOCAL
    assert outcome(m) == 12


@pytest.mark.parametrize(("number", "message"), [(-1, "has no order"), (1.5, "whole number"), ("a", "finite number")])
def test_suffixes_that_state_no_set_are_refused(number, message):
    m, _ = weighted()
    m.sosno[m.w] = number
    with pytest.raises(lm.LpccError, match=message):
        lm.from_pyomo(m)


@pytest.mark.parametrize("route", ["", *ROUTES])
def test_references_add_nothing(route):
    m = paired(*route.split())
    m.part = pyo.Block([1, 2])
    for part in m.part.values():
        part.z = pyo.Var([1, 2], bounds=(0, 1))
        part.row, part.set = pyo.Constraint(expr=m.y <= 2 + part.z[1]), pyo.SOSConstraint(var=part.z, sos=1)
    before = lm.from_pyomo(m)
    targets = [m.goal, m.x, m.pair, m.part, m.part[1], m.part[:].row, m.part[:].z[:], [m.y, m.goal]]
    for k, target in enumerate(targets):
        m.part[1 + k % 2].add_component(f"alias{k}", pyo.Reference(target))
    after = lm.from_pyomo(m)
    assert (after.column_names, sorted(after.row_names)) == (before.column_names, sorted(before.row_names))
    assert (after.sos1, len(after.pairs)) == (before.sos1, len(before.pairs))


def test_a_block_of_references_is_a_model():
    m = paired()
    m.cap, m.view = pyo.Constraint(expr=m.y <= 1), pyo.Block()
    m.view.goal, m.view.cap = pyo.Reference(m.goal), pyo.Reference(m.cap)
    assert (outcome(m), outcome(m.view)) == (8, 11)
    m.view.deactivate()
    with pytest.raises(lm.LpccError, match="'view' is deactivated"):
        lm.from_pyomo(m.view)
