"""The paper's cut families, by name."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from lpccmat.compiler.lifting import Lifting
from lpccmat.cuts.anti_cycles import ODD_ANTI_CYCLE
from lpccmat.cuts.bqp import BqpFamily
from lpccmat.cuts.clique_q import CliqueQFamily
from lpccmat.cuts.cliques import CLIQUE
from lpccmat.cuts.odd_cycles import ODD_CYCLE
from lpccmat.cuts.stable import LiftedFamily
from lpccmat.support.clock import Clock

Family: TypeAlias = LiftedFamily | CliqueQFamily | BqpFamily

FAMILIES: dict[str, Callable[[Lifting, Clock], Family]] = {
    "clique": partial(LiftedFamily, CLIQUE),
    "odd-cycle": partial(LiftedFamily, ODD_CYCLE),
    "odd-anti-cycle": partial(LiftedFamily, ODD_ANTI_CYCLE),
    "clique-q": CliqueQFamily,
    "bqp": BqpFamily,
}
