"""The table that `verbose=True` prints."""

from typing import Any

from pymoo.util.display.column import Column
from pymoo.util.display.output import Output

from ..front.spacing import span_of, widest_step


class FrontOutput(Output):
    """pymoo's own multi-objective table would download the problem's known front."""

    def __init__(self) -> None:
        super().__init__()
        self.own = [Column(name, 11) for name in ("points", "certified", "largest gap", "phase")]
        self.columns += self.own

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        sets, outputs = algorithm.point_sets, algorithm.gateway.outputs
        F = sets.Y[outputs.feasible(sets.Y), : outputs.n_obj]
        gap = f"{widest_step(F / span_of(F)):.2e}" if len(F) > 1 else None
        certified = int(sets.verdicts.certified.sum())
        values = len(F), certified, gap, algorithm.engine.phase
        for column, value in zip(self.own, values, strict=True):
            column.set(value)
