"""What a search asks of an engine, and those beside the tree: HiGHS's MIP, and the search over stable sets."""

from typing import Protocol


class Engine(Protocol):
    """Holds the open nodes of one formulation, packed as suits it. It starts with the root."""

    @property
    def bound(self) -> float:
        """The weakest bound of a node, open or closed."""

    @property
    def certified(self) -> bool:
        """Whether every bound behind that one passed our own check, as all do but those of HiGHS's MIP."""

    @property
    def root_bound(self) -> float:
        """The bound before any branching. It is infinite if the engine would not gain from a tighter formulation."""

    @property
    def out_of_room(self) -> bool:
        """Whether its open nodes have outgrown their memory."""

    @property
    def nodes(self) -> int:
        """How many nodes it has solved."""

    @property
    def unbounded(self) -> bool: ...

    @property
    def exhausted(self) -> bool:
        """Whether it can go no further."""

    @property
    def has_work(self) -> bool:
        """Whether one more thread would find something to do."""

    def explore(self, thread: int, budget: float) -> None:
        """Explore for about this many seconds of work. Threads can do so at once, each with a number of its own."""
