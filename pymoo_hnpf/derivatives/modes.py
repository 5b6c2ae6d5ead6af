"""Where a run's gradients come from, or why it has none."""

from enum import Enum, auto


class Mode(Enum):
    EXACT = auto()
    DIFFERENCES = auto()
    NONE = auto()


class Obstacle(Enum):
    """Each value completes a sentence that ends in "because"."""

    NOT_DERIVED = "the run ended before gradients were derived"
    MODELLED = "the budget went to a model of the evaluations, and a model certifies nothing"
    NO_FUNCTION = "the problem has no function to take gradients of"
    DISCRETE = "the problem has no continuous variable"
    BUDGET = "the budget is too small for gradients"
    NOISE = "noise drowns the gradients"
    DECLARED_NOISE = "the measurements are noisy"
    PLATEAUS = "the function is made of plateaus, where gradients are zero"
