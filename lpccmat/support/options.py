"""The choices and default limits of options. This file imports nothing, so `--help` can show them at once."""

FORMULATIONS = ("cover", "edge", "lp", "duality")
CUTS = ("clique", "odd-cycle", "odd-anti-cycle", "clique-q", "bqp")
METHODS = ("lp", "edge", "cover", "cover-cuts", "strong", "duality")
ENGINES = ("auto", "extended", "projected", "first-order", "semidefinite")
PARTITIONS = ("all", "approximate", "minimum")
STOPS = ("stall", "paper")
STRATEGIES = ("auto", "tree", "mip", "branch")
DEFAULT_GAP = 1e-6

MAX_NONZEROS = 100_000_000
"""About 2 GB for a relaxation, and several times that to solve it."""

MAX_BYTES = 1_000_000_000
MAX_CONFLICTS = 20_000_000
MAX_EDGES = 100_000_000
"""Sets that stand for more conflicts than this are never listed: that would take over 4 GB."""

FAMILY_SIZES = {"tpesc": ("sources", "destinations", "density"), "cmkpc": ("n", "m", "density"), "1r": ("n", "p", "m")}
STUDY_TIME_LIMIT = 10.0
