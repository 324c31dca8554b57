# The public names. Type checkers read this file, and so does __init__.py.

from .bounding import bound as bound
from .bounding.strengthening import strengthen as strengthen
from .compiler.compiling import compile as compile
from .compiler.levels import Levels as Levels
from .compiler.levels import find_levels as find_levels
from .compiler.relaxation import Relaxation as Relaxation
from .cuts.pool import Cuts as Cuts
from .errors import LpccError as LpccError
from .errors import LpccWarning as LpccWarning
from .explaining import explain as explain
from .formats.reading import read as read
from .models.levels.statement import Dual as Dual
from .models.levels.statement import Follower as Follower
from .presolve import tighten as tighten
from .problem import Problem as Problem
from .pyomo.reading import from_pyomo as from_pyomo
from .reformulating import reformulate as reformulate
from .reformulating import to_mip as to_mip
from .results import BilevelAnswer as BilevelAnswer
from .results import BoundResult as BoundResult
from .results import Explanation as Explanation
from .results import FollowerAnswer as FollowerAnswer
from .results import Interrupted as Interrupted
from .results import Progress as Progress
from .results import Solution as Solution
from .results import Status as Status
from .solving import solve as solve
from .study.instances import generate as generate
from .warming import warm_up as warm_up

__version__: str
