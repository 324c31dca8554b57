"""The commands that write the model for another solver."""

from argparse import Namespace

from lpccmat import reformulating
from lpccmat.cli.common import or_best_so_far, read_model, shape_in_words, unbounded_members, write_model
from lpccmat.cli.output import ProgressLine, print_table
from lpccmat.formats.writing import check_output


def reformulate(arguments: Namespace) -> None:
    check_output(arguments.output)
    problem = read_model(arguments)
    with ProgressLine("reformulating"):
        result = or_best_so_far(lambda: reformulating.reformulate(problem, arguments.time_limit, arguments.radius))
    write_model(result, arguments.output)
    print_table(
        {
            "wrote": arguments.output,
            "model": shape_in_words(result),
            "conflicts": f"{result.conflict_count}  (was {problem.conflict_count})",
            "unbounded members": f"{unbounded_members(result)}  (was {unbounded_members(problem)})",
        }
    )


def to_mip(arguments: Namespace) -> None:
    check_output(arguments.output)
    problem = read_model(arguments)
    with ProgressLine("proving bounds"):
        result = reformulating.to_mip(problem, arguments.time_limit)
    write_model(result, arguments.output)
    integers = f"{result.integer.sum()}  (was {problem.integer.sum()})"
    print_table({"wrote": arguments.output, "model": shape_in_words(result), "integers": integers})
