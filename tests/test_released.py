"""A program written against a release keeps working. `released.json` is the interface of 0.1.0; never edit it."""

import argparse
import inspect
import json
from functools import reduce

import pytest

import lpccmat as lm
import lpccmat.plots
import lpccmat.study
from lpccmat.cli import main
from lpccmat.cli.parser import build_parser
from tests.paths import CASES, STORED

RELEASED = json.loads((STORED / "released.json").read_text())


def find(name):
    return reduce(getattr, name.split("."), lpccmat)


def parameters(function):
    """Each parameter's name, whether it may go by position, and its default."""
    return [
        [each.name, each.kind is not each.KEYWORD_ONLY, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags(command):
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {"default": action.default, "count": action.nargs, "required": action.required}
        | {"choices": list(action.choices or ())}
        for action in commands.choices[command]._actions
        for name in action.option_strings or [action.dest]
    }


def samples():
    problem, points = lm.read(CASES / "figure-1.lp"), []
    result, relaxation = lm.bound(problem, "cover", separators=[points.append]), lm.compile(problem)
    return {
        "Problem": problem,
        "Relaxation": relaxation,
        "Layout": relaxation.layout,
        "Column": relaxation.layout.column_meaning(0),
        "Row": relaxation.layout.row_meaning(0),
        "Point": points[0],
        "Lifting": points[0].lifting,
        "BoundResult": result,
        "Step": result.history[0],
        "Solution": lm.solve(problem),
        "Cuts": lm.Cuts([[1]]),
        "Interrupted": lm.Interrupted(result),
        "Study": lpccmat.study.Study([], {}, 1.0),
        "Draw": lpccmat.study.draw("1r", 2, 2, 2),
    }


def keys(value, head=""):
    """The paths of all keys in a JSON value."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item, head)}
    items = value.items() if isinstance(value, dict) else ()
    return {path for key, item in items for path in (head + key, *keys(item, f"{head}{key}."))}


def test_every_exported_name_and_status_remains():
    assert set(RELEASED["all"]) <= set(lm.__all__)
    assert set(RELEASED["study.all"]) <= set(lpccmat.study.__all__)
    assert all(map(find, lm.__all__))
    assert RELEASED["statuses"].items() <= {status.name: status.value for status in lm.Status}.items()
    assert issubclass(lm.LpccError, ValueError)
    assert issubclass(lm.LpccWarning, UserWarning)
    assert issubclass(lm.Interrupted, KeyboardInterrupt)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_every_call_takes_its_old_arguments_and_needs_no_new_ones(name):
    old, new = RELEASED["calls"][name], parameters(find(name))
    by_position = [each for each in old if each[1]]
    assert new[: len(by_position)] == by_position
    defaults = {each[0]: each[2] for each in new}
    assert all(defaults.pop(each[0]) == each[2] for each in old)
    assert None not in defaults.values()


def test_every_object_keeps_its_attributes_and_its_methods_arguments():
    for kind, sample in samples().items():
        for name, old in RELEASED["attributes"][kind].items():
            assert hasattr(sample, name), (kind, name)
            assert old is None or parameters(getattr(sample, name))[: len(old)] == old, (kind, name)
        if isinstance(sample, tuple):  # callers unpack these
            assert list(sample._fields) == list(RELEASED["attributes"][kind])


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_command_keeps_its_flags_and_needs_no_new_ones(command):
    new = flags(command)
    for name, old in RELEASED["commands"][command].items():
        flag = new.pop(name)
        assert set(old["choices"]) <= set(flag["choices"])
        assert flag | {"choices": old["choices"]} == old
    assert not any(flag["required"] for flag in new.values())


@pytest.mark.parametrize("command", RELEASED["json"])
def test_json_keeps_its_keys(command, capsys):
    assert main([command, str(CASES / "figure-1.lp"), "--json"]) == 0
    assert set(RELEASED["json"][command]) <= keys(json.loads(capsys.readouterr().out))
