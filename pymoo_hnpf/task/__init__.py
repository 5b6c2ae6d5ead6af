"""What the user declares: the space, the outputs and the rules. All of it is frozen."""

from .added import Added
from .candidates import Candidates
from .declared import Declared, caps_of, fixed_values, per_objective
from .features import Features
from .names import Names, checked_names, folded, listed, unique
from .outputs import EQUALITY_TOLERANCE, MAX_OBJECTIVES, Outputs, tolerances_for
from .space import WIDE, Space
from .task import InTurn, PymooOperator, Task, scattered
from .variables import MAX_VARIABLES, unsupported_kind
