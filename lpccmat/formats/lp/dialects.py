"""Which tool wrote an LP file, as its first comments tell. That settles words which the format leaves open."""

import re
from enum import Enum


class Dialect(Enum):
    """The value is the pattern of the tool's header."""

    GUROBI = r"LP format - for model browsing"
    PULP = r"\A\\\* .* \*\\\s+(Maximize|Minimize)\s*\n\S+:"
    SCIP = r"\\ SCIP STATISTICS"
    HIGHS = r"\\ File written by HiGHS"
    XPRESS = r"\\ ?FICO Xpress"
    OTHER = ""

    @classmethod
    def of(cls, text: str) -> "Dialect":
        return next(dialect for dialect in cls if re.search(dialect.value, text[:1000]))

    @property
    def writes_any_name(self) -> bool:
        """Whether names may look like numbers. These tools put a space after each coefficient."""
        return self not in (Dialect.XPRESS, Dialect.OTHER)

    @property
    def omits_ones(self) -> bool:
        """Whether such a name may stand without a coefficient."""
        return self in (Dialect.GUROBI, Dialect.PULP)
