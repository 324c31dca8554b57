"""Pictures. Each function returns a matplotlib ``Figure``, and saves it too if given a ``path``."""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from lpccmat.compiler.disjunctions import Partition, cover_disjunctions
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import LpccError
from lpccmat.problem import Problem
from lpccmat.results import BoundResult
from lpccmat.study.summary import METHODS, Summary
from lpccmat.study.tables import HEADINGS, TITLES
from lpccmat.support.arrays import entry_rows
from lpccmat.support.clock import Clock
from lpccmat.support.extras import require
from lpccmat.support.files import FilePath, as_path, check_folder, replacing

DPI = 130
PIXELS = 500
MAX_NODES = 2000
SMALLEST_GAP = 0.001


def check_picture(path: FilePath) -> str:
    """Return the format that a picture's name asks for, refusing early what could not be saved."""
    require("matplotlib", "plot", "A picture")
    check_folder(path)
    if (ending := as_path(path).suffix.lower()) not in (".png", ".svg", ".pdf"):
        raise LpccError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    return ending[1:]


def blocks(relaxation: Relaxation, path: FilePath | None = None) -> Any:
    """Draw where the nonzeros are, with the families of rows and the kinds of columns labelled."""
    figure, A, lifting = _figure(7, 7), relaxation.A, relaxation.layout.lifting
    axes, (rows, columns) = figure.subplots(), (max(1, size) for size in A.shape)
    image = np.zeros((min(rows, PIXELS), min(columns, PIXELS)))
    image[entry_rows(A) * np.int64(len(image)) // rows, A.indices * np.int64(image.shape[1]) // columns] = 1
    axes.imshow(image, "Blues", vmin=0, vmax=1.15, aspect="auto", interpolation="nearest", extent=(0, columns, rows, 0))
    at_row, at_column = lifting.cells
    kinds = (at_row > 0) * (1 + (at_column > 0) + 2 * (at_row > len(lifting.disjunctions)))
    edges = np.r_[0, 1 + np.flatnonzero(np.diff(kinds)), columns].tolist()
    column_ranges = [(lifting.meaning(a).kind, range(a, b)) for a, b in pairwise(edges)]
    for axis, line, ranges in (
        (axes.xaxis, axes.axvline, column_ranges),
        (axes.yaxis, axes.axhline, relaxation.layout.row_ranges()),
    ):
        axis.set_ticks([(span.start + span.stop) / 2 for _, span in ranges], [_text(name) for name, _ in ranges])
        for _, span in ranges[1:]:
            line(span.start, color="tab:orange", linewidth=0.8)
    axes.xaxis.tick_top()
    axes.set_xlabel(f"{A.shape[0]:,} rows, {A.shape[1]:,} columns, {A.nnz:,} nonzeros")
    return _saved(figure, path)


def conflict_graph(problem: Problem, partition: Partition = "all", path: FilePath | None = None) -> Any:
    """Draw the members and their conflicts, with one colour for each set; grey ones are in no set."""
    import networkx as nx  # slow to load, and only this picture needs it

    if problem.members.size > MAX_NODES:
        raise LpccError(f"the graph has {problem.members.size:,} nodes; a picture can show {MAX_NODES:,}.")
    figure, graph = _figure(6, 5), nx.Graph(problem.conflicts.tolist())
    sets = cover_disjunctions(problem, partition, Clock()).sets
    owner = {j: t for t, group in enumerate(sets) for j in group}
    palette = [
        colour for k, colour in enumerate(require("matplotlib", "plot", "A picture").colormaps["Set3"].colors) if k != 8
    ]
    few, axes = len(graph) <= 25, figure.subplots()
    nx.draw_networkx(
        graph,
        nx.spring_layout(graph, seed=0),
        ax=axes,
        with_labels=few,
        labels={j: _text(problem.column_names[j]) + (f"\nT{owner[j]}" if j in owner else "") for j in graph},
        node_color=[palette[owner[j] % len(palette)] if j in owner else (0.85, 0.85, 0.85) for j in graph],
        node_size=1300 if few else 50,
        edgecolors="0.4",
        edge_color="0.5",
        font_size=9,
    )
    axes.set(title=f"{len(problem.conflicts):,} conflicts, {len(sets):,} sets", xmargin=0.1, ymargin=0.1)
    axes.set_axis_off()
    return _saved(figure, path)


def bound_history(result: BoundResult, path: FilePath | None = None) -> Any:
    """Draw the bound against time, with one colour for each stage."""
    figure = _figure(7, 4)
    axes, steps = figure.subplots(), [step for step in result.history if math.isfinite(step.bound)]
    axes.step([step.time for step in steps], [step.bound for step in steps], where="post", color="0.6", linewidth=1)
    for stage in dict.fromkeys(step.stage for step in steps):
        axes.plot(*zip(*((s.time, s.bound) for s in steps if s.stage == stage), strict=True), ".", label=stage)
    if steps:
        axes.set_xscale("log")
        axes.legend(frameon=False)
    axes.set(xlabel="seconds", ylabel="bound", title=f"{result.method}: {result.bound:.8g} ({result.status})")
    return _saved(figure, path)


def gaps(summaries: Sequence[Summary], path: FilePath | None = None) -> Any:
    """Draw each method's mean gap on each row of a study, with one panel for each family."""
    families = {family: list(group) for family, group in groupby(summaries, lambda summary: summary.family)}
    if not families:
        raise LpccError("the study has no results to draw.")
    sizes = [list(dict.fromkeys(summary.size for summary in group)) for group in families.values()]
    figure = _figure(8, 1.2 + 0.7 * len(sizes) + 0.26 * min(150, sum(map(len, sizes))))
    panels = figure.subplots(len(sizes), squeeze=False, sharex=True, height_ratios=[len(rows) + 1 for rows in sizes])[
        :, 0
    ]
    legend = {}
    for axes, (family, group), rows in zip(panels, families.items(), sizes, strict=True):
        for k, (method, marker) in enumerate(zip(METHODS, "ox+^vsD", strict=True)):
            if shown := [(max(s.mean, SMALLEST_GAP), rows.index(s.size)) for s in group if s.method == method]:
                style = {"color": "black" if method == "strong" else f"C{k}", "fillstyle": "none" if k < 6 else "full"}
                (legend[HEADINGS.get(method, method)],) = axes.plot(
                    *zip(*shown, strict=True), marker, markersize=7 - 3 * (k == 6), **style
                )
        axes.set_yticks(range(len(rows)), map(_text, rows))
        axes.set(xscale="log", ylim=(len(rows) - 0.4, -0.6))
        axes.set_title(TITLES[family], loc="left", fontsize=10)
        axes.grid(color="0.9")
    panels[-1].set_xlabel(f"mean gap (%); smaller ones are drawn at {SMALLEST_GAP}")
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=4, frameon=False)
    return _saved(figure, path)


def _figure(width: float, height: float) -> Any:
    # Not pyplot, which would choose a window system and keep the figure alive.
    return require("matplotlib.figure", "plot", "A picture").Figure((width, height), layout="constrained")


def _text(name: str) -> str:
    return name.replace("$", r"\$")  # or matplotlib would set it as a formula


def _saved(figure: Any, path: FilePath | None) -> Any:
    if path is not None:
        kind = check_picture(path)
        with replacing(path) as file:
            figure.savefig(file, format=kind, dpi=DPI)
    return figure
