"""The command ``info``."""

from argparse import Namespace
from typing import Any

from lpccmat.cli.common import NO_CONFLICTS, read_model, shape, unbounded_members
from lpccmat.cli.output import print_json, print_table
from lpccmat.compiler import compiling
from lpccmat.compiler.neighbourhoods import check_radius
from lpccmat.compiler.relaxation import base_blocks
from lpccmat.compiler.size import size_of
from lpccmat.errors import TooLargeError
from lpccmat.support.options import MAX_NONZEROS
from lpccmat.support.threads import Clock


def info(arguments: Namespace) -> None:
    problem = read_model(arguments)
    members = problem.members
    facts: dict[str, Any] = {
        "sense": problem.sense,
        **shape(problem),
        "integers": int(problem.integer.sum()),
    }
    facts |= {"conflicts": problem.conflict_count, "sets": len(problem.sets), "members": members.size}
    facts["unbounded_members"] = unbounded_members(problem)
    if problem.follower is not None:
        facts |= {"follower_columns": problem.follower.columns.size, "follower_rows": problem.follower.lp.A.shape[0]}
    check_radius(arguments.radius)
    sizes, note = {}, None if members.size else NO_CONFLICTS
    try:
        for formulation, partition in (("cover", arguments.partition), ("edge", "all")):
            sets = compiling.disjunctions_of(problem, formulation, partition, Clock())
            lifting = compiling.lifting_of(problem, sets, True, arguments.radius, MAX_NONZEROS)
            sizes[formulation] = len(sets), size_of(lifting, base_blocks(lifting))
    except TooLargeError as error:
        note = str(error)
    if arguments.json:
        predicted = {name: {"disjunctions": count, **size._asdict()} for name, (count, size) in sizes.items()}
        print_json(facts | {"cover": None, "edge": None} | predicted)
        return
    lines = {name.replace("_", " "): value for name, value in facts.items()}
    if members.size:
        lines |= {name: f"{count:,} disjunctions, {size}" for name, (count, size) in sizes.items()}
    if note:
        lines["note"] = note
    print_table(lines)
