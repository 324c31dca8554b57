"""The paper's cut families, by name."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

from lpccmat.compiler.lifting import Lifting
from lpccmat.cuts.anti_cycles import ODD_ANTI_CYCLE
from lpccmat.cuts.bqp import BqpFamily
from lpccmat.cuts.clique_q import CliqueQFamily
from lpccmat.cuts.cliques import CLIQUE
from lpccmat.cuts.odd_cycles import ODD_CYCLE
from lpccmat.cuts.stable import LiftedFamily
from lpccmat.errors import LpccError, check_choice
from lpccmat.support.threads import Clock

Family: TypeAlias = LiftedFamily | CliqueQFamily | BqpFamily

FAMILIES: dict[str, Callable[[Lifting, Clock], Family]] = {
    "clique": partial(LiftedFamily, CLIQUE),
    "odd-cycle": partial(LiftedFamily, ODD_CYCLE),
    "odd-anti-cycle": partial(LiftedFamily, ODD_ANTI_CYCLE),
    "clique-q": CliqueQFamily,
    "bqp": BqpFamily,
}


def family_names(cuts: str | Iterable[str] | None) -> list[str]:
    """Return the distinct names, checked."""
    if cuts is not None and not isinstance(cuts, Iterable):
        raise LpccError(f"cuts is {cuts!r}; give names from {', '.join(FAMILIES)}.")
    names = [cuts] if isinstance(cuts, str) else list(cuts or ())
    for name in names:
        check_choice("a name in cuts", name, FAMILIES)
    return list(dict.fromkeys(names))
