"""The command ``info``."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

from lpccmat.cli.common import NO_CONFLICTS, read_model, shape, unbounded_members
from lpccmat.cli.output import print_json, print_table, printable
from lpccmat.compiler import compiling
from lpccmat.compiler.duality import plan
from lpccmat.compiler.levels import Levels, find_levels
from lpccmat.compiler.neighbourhoods import check_radius
from lpccmat.compiler.relaxation import base_blocks
from lpccmat.compiler.size import size_of
from lpccmat.errors import TooLargeError
from lpccmat.problem import Problem
from lpccmat.support.clock import Clock

PLANNED = 5_000_000
"""Predicting the size of ``duality``, or with a radius, takes memory for each row that it reaches: up to this many."""

LISTED = 300_000
"""Predicting ``cover`` and ``edge`` lists the sets' conflicts: up to this many more than the sets have members."""


def info(arguments: Namespace) -> None:
    problem = read_model(arguments)
    members = problem.members
    facts: dict[str, Any] = {
        "sense": problem.sense,
        **shape(problem),
        "integers": int(problem.integer.sum()),
    }
    in_sets = int(problem.sets.edge_counts.sum())
    can_list = in_sets <= LISTED + problem.sets.members.size
    conflicts = problem.conflict_count if can_list else len(problem.pairs) + in_sets
    facts |= {"conflicts": conflicts, "sets": len(problem.sets), "members": members.size}
    facts["unbounded_members"] = unbounded_members(problem)
    if problem.follower is not None:
        facts |= {"follower_columns": problem.follower.columns.size, "follower_rows": problem.follower.lp.A.shape[0]}
    levels, radius = find_levels(problem), arguments.radius
    check_radius(radius, "cover" if levels is None else "duality")
    sizes, duality = {}, None
    partitions = {"cover": arguments.partition, "edge": "all"} if can_list and radius != 0 else {}
    for formulation, partition in partitions.items():
        with suppress(TooLargeError):
            sets = compiling.disjunctions_of(problem, formulation, partition, Clock())
            lifting = compiling.lifting_of(problem, sets, True, radius, PLANNED)
            sizes[formulation] = len(sets), size_of(lifting, base_blocks(lifting))
    with suppress(TooLargeError):
        duality = None if levels is None else plan(problem, levels, radius, PLANNED).size
    if arguments.json:
        predicted = {name: {"disjunctions": count, **size._asdict()} for name, (count, size) in sizes.items()}
        predicted |= {} if duality is None else {"duality": duality._asdict()}
        print_json(facts | {"cover": None, "edge": None, "duality": None, "levels": _as_json(levels)} | predicted)
        return
    lines = {name.replace("_", " "): value for name, value in facts.items()}
    if members.size:
        reached = f"over {PLANNED:,} rows or columns; try a small --radius"
        unknown = reached if can_list else "not predicted, since the conflicts of the sets are too many to list"
        lines |= dict.fromkeys(("cover", "edge") if radius != 0 else (), unknown)
        lines |= {name: f"{count:,} disjunctions, {size}" for name, (count, size) in sizes.items()}
        lines |= ({} if levels is None else {"duality": duality or reached}) | _in_words(problem, levels)
    else:
        lines["note"] = NO_CONFLICTS
    print_table(lines)


def _as_json(levels: Levels | None) -> dict[str, Any] | None:
    if levels is None:
        return None
    return {"leader": levels.leader, "followers": [vars(follower) for follower in levels.followers]}


def _in_words(problem: Problem, levels: Levels | None) -> dict[str, str]:
    if levels is None:
        return {"levels": "none found: no conflicts are the optimality conditions of an LP"}
    leader, followers, pairs = levels.leader, levels.followers, len(levels.identities.pairs)
    names = ", ".join(printable(problem.column_names[j]) for j in leader[:4].tolist()) + ", ..." * (leader.size > 4)
    binary = ", all binary" * bool(
        problem.integer[leader].all() and (problem.upper - problem.lower)[leader].max(initial=0) <= 1
    )
    sizes = sorted({min(each := [follower.columns.size for follower in followers]), max(each)})
    inexact, who = sum(not follower.exact for follower in followers), "follower" + "s" * (len(followers) > 1)
    return {
        "levels": f"{len(followers):,} {who} of {' to '.join(map(str, sizes))} columns, in {pairs:,} conflicts",
        "leader": f"{leader.size:,} given to the {who}{binary}: {names}"
        if leader.size
        else f"nothing is given to the {who}",
        "identities": f"{inexact:,} hold only up to rounding, which certifies no bound" if inexact else "exact",
    }
