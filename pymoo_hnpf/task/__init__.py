"""What the user declares: the space, the outputs and the rules. All of it is frozen."""

from .added import Added, caps_as_given, per_objective
from .features import Features
from .names import Names, checked_names, folded, listed, unique
from .outputs import EQUALITY_TOLERANCE, MAX_OBJECTIVES, Outputs, tolerances_for
from .space import MAX_VARIABLES, WIDE, Space, unsupported_kind
from .task import PymooOperator, Task, scattered
