"""Everything that a result says, as plain data, and the pymoo fields that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .evaluation.outputs import Outputs
from .evaluation.variables import Variables
from .solution import Solution
from .weak_front.classifier import Classifier


@dataclass(frozen=True)
class Record:
    """`solution` holds the points to return, which may be none."""

    variables: Variables
    outputs: Outputs
    solution: Solution
    classifier: Classifier | None
    gradient: str
    message: str
    tol: float

    def fields(self) -> dict[str, Any]:
        solution, outputs, decode = self.solution, self.outputs, self.variables.decode
        sample_X, sample_Y = solution.sample
        shown = outputs.feasible(sample_Y)
        fields = {
            "success": bool(outputs.feasible(solution.Y).any()),
            "message": self.message,
            "gradient": self.gradient,
            "classifier": self.classifier,
            "weak_X": decode(solution.weak[0]),
            "weak_F": solution.weak[1].copy(),
            "sample_X": decode(sample_X[shown]),
            "sample_F": sample_Y[shown, : outputs.n_obj],
        }
        if len(solution.X) == 0:
            return fields
        points = dict(zip("FGH", outputs.split(solution.Y), strict=True))
        points |= {"X": decode(solution.X), "CV": outputs.total_violation(solution.Y)}
        points |= solution.verdicts.columns()
        single = outputs.n_obj == len(solution.X) == 1  # pymoo then drops the first axis
        return fields | {
            name: np.array(A)[0] if single else np.array(A) for name, A in points.items()
        }
