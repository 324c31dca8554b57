"""The commands' arguments."""

import argparse
import json
from typing import Any

from lpccmat import __version__
from lpccmat.support import options


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lpccmat",
        description="Exact solutions and tight bounds for linear programs with complementarity constraints.",
    )
    parser.add_argument("--version", action="version", version=f"lpccmat {__version__}")
    parser.set_defaults(module="bound_commands")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *shared: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        for flag in shared:
            sub.add_argument(*flag.split(), **_SHARED[flag])
        return sub

    reading = ("file", "--encoding", "--relax-follower", "--max-bytes", "--max-conflicts")
    bounding = ("--partition", "--radius", "--engine", "--time-limit", "--max-nonzeros")

    bound = command("bound", "bound the optimum", *reading, *bounding, "--json")
    bound.add_argument("--method", choices=options.METHODS, default="strong", help="default: %(default)s")
    bound.add_argument("--stop", choices=options.STOPS, default="stall", help="when cover-cuts stops (default: stall)")
    bound.add_argument("--plot", metavar="PNG", help="draw the bound against time")

    compiled = command("compile", "write a relaxation for another solver", *reading, "-o --output", *bounding)
    compiled.add_argument("--formulation", choices=options.FORMULATIONS, default="cover", help="default: cover")
    compiled.add_argument("--cuts", nargs="+", choices=options.CUTS, help="families to add up front")
    compiled.add_argument("--level", type=int, default=1, metavar="K", help="the level of the hierarchy (default: 1)")
    compiled.add_argument("--literal", action="store_true", help="the paper's columns, not the reduced ones")
    compiled.add_argument(
        "--method", choices=options.METHODS, help="run bound, and write its LP with the cuts it found"
    )

    solve = command("solve", "find the exact optimum", *reading, "--time-limit", "--json")
    solve.add_argument("--strategy", choices=options.STRATEGIES, default="auto", help="default: auto")
    solve.add_argument(
        "--gap", type=float, default=options.DEFAULT_GAP, help="stop at this relative gap (default: 1e-6)"
    )
    solve.add_argument("--threads", type=int, metavar="N", help="default: all cores, up to 8")
    solve.add_argument("--scheduler", metavar="ADDRESS", help="explore the nodes on this Dask scheduler's workers")
    solve.add_argument("-o", "--output", metavar="OUT", help="write the solution; ends in .csv, .sol or .json")
    solve.set_defaults(module="solve_command")

    summary = "say which rows, bounds and conflicts of an infeasible model clash"
    command("explain", summary, *reading, "--time-limit", "--json").set_defaults(module="explain_command")

    summary = "write the model with cuts that tighten its LP relaxation"
    strengthen = command("strengthen", summary, *reading, "-o --output", "--partition", "--radius", "--time-limit")
    strengthen.add_argument("--max-cuts", type=int, metavar="N", help="keep at most this many")
    strengthen.add_argument("--max-density", type=float, default=1.0, metavar="D", help="drop cuts denser than this")

    command(
        "tighten", "write the model with the bounds that its conflicts imply", *reading, "-o --output", "--time-limit"
    )

    summary = "write the model with its duality identities and proved bounds, for a solver that takes SOS1"
    command("reformulate", summary, *reading, "-o --output", "--time-limit", "--radius").set_defaults(
        module="reformulate_commands"
    )
    summary = "write the model as a plain MIP, whose big-Ms are proved"
    command("to-mip", summary, *reading, "-o --output", "--time-limit").set_defaults(module="reformulate_commands")

    command(
        "info",
        "describe a model and its levels, and predict the size of its relaxations",
        *reading,
        "--partition",
        "--radius",
        "--json",
    ).set_defaults(module="info_command")

    generate = command("generate", "draw an instance of one of the paper's families", "-o --output")
    generate.add_argument("family", choices=options.FAMILY_SIZES)
    sizes = "; ".join(f"{family}: {' '.join(names)}" for family, names in options.FAMILY_SIZES.items())
    generate.add_argument("size", nargs="+", type=_number, metavar="SIZE", help=sizes)
    generate.add_argument("--seed", type=int, default=0, help="default: 0")
    generate.set_defaults(module="study_commands")

    study = command("study", "rebuild the paper's tables, or measure a folder of your own files", "--encoding")
    study.add_argument(
        "source", nargs="?", metavar="FAMILY|FOLDER", help="tpesc, cmkpc, 1r (default: all), or a folder"
    )
    study.add_argument(
        "-o", "--output", metavar="DIR", help="where results go and resume from (default: study-results)"
    )
    study.add_argument("--quick", action="store_true", help="one instance a row and 2 s a bound, into study-quick")
    limit = f"for each bound (default: {options.STUDY_TIME_LIMIT:g})"
    study.add_argument("--time-limit", type=float, metavar="S", help=limit)
    study.add_argument("--instances", type=int, metavar="N", help="for each row (default: the paper's 10 or 25)")
    study.add_argument("--size", action="append", metavar="ROW", help='only this row, such as "20 5 0.1"; may repeat')
    where = study.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")
    study.set_defaults(module="study_commands")
    command("warm-up", "compile all kernels now, so that no later run waits").set_defaults(module="warm_up_command")
    return parser


def _number(text: str) -> float:
    try:
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _partition(text: str) -> Any:
    try:
        return text if text in options.PARTITIONS else json.loads(text)
    except ValueError:
        choices = ", ".join(options.PARTITIONS)
        raise argparse.ArgumentTypeError(f'{text!r} is not {choices}, or JSON such as [["a", "b"], ["c"]]') from None


def _limit(what: str, default: int) -> dict[str, Any]:
    return {
        "type": float,
        "default": default,
        "metavar": "N",
        "help": f"refuse more {what} (default: {default:,})",
    }


_SHARED: dict[str, dict[str, Any]] = {
    "file": {"metavar": "FILE", "help": "an LP, MPS, .nl or bilevel .aux file, plain or packed; or an .npz file"},
    "-o --output": {"required": True, "metavar": "OUT", "help": "ends in .mps, .lp, .mps.gz, .lp.gz or .npz"},
    "--partition": {
        "type": _partition,
        "default": "all",
        "metavar": "P",
        "help": "all (the default), approximate, minimum, or JSON lists of names or positions",
    },
    "--encoding": {"metavar": "NAME", "help": "the code page of text that is not Unicode, such as cp1251"},
    "--relax-follower": {"action": "store_true", "help": "make a bilevel follower's integers continuous"},
    "--radius": {
        "type": int,
        "metavar": "K",
        "help": "lift only the rows within K steps of each disjunction or product",
    },
    "--engine": {"choices": options.ENGINES, "default": "auto", "help": "default: auto"},
    "--time-limit": {
        "type": float,
        "metavar": "S",
        "help": "stop after this many seconds, with the best so far",
    },
    "--json": {"action": "store_true", "help": "print one JSON object"},
    "--max-nonzeros": _limit("nonzeros in a relaxation", options.MAX_NONZEROS),
    "--max-bytes": _limit("bytes in the unpacked file", options.MAX_BYTES),
    "--max-conflicts": _limit("conflicts", options.MAX_CONFLICTS),
}
