"""The page's data that depend on how many rows it holds: the table and the certificates."""

import numpy as np

from ...arrays import Array
from ...optimality.certificate import EXPLANATIONS, Status
from ...storage.contents import ResultData
from ..binding import binding, typical_sizes
from .columns import Json, column, columns
from .rows import MEANINGS, Kind, shown


def contents(data: ResultData, share: float) -> Json:
    rows, front, others = shown(data, share)
    n_front = int((rows.point >= 0).sum())
    notes = [
        f"To stay small, this page holds {drawn:,} of the {count:,} {what}."
        for drawn, count, what in (
            (n_front, len(front), "best designs"),
            (len(rows) - n_front, len(others), "other trials"),
        )
        if drawn < count
    ]
    return {
        "notes": notes,
        "totals": np.bincount(np.r_[front.kind, others.kind], minlength=len(Kind)).tolist(),
        "meanings": [MEANINGS[kind] for kind in Kind],
        "columns": columns(data, rows),
        "certificates": _certificates(data, rows.point[:n_front]),
    }


def _certificates(data: ResultData, points: Array) -> Json:
    """Of the first rows, which are the front's. Only what binds somewhere has prices."""
    verdicts, binds, n_var = (
        data.sets.verdicts[points],
        binding(data)[points],
        data.task.space.n_var,
    )
    of_bounds, sizes = verdicts.bound_multipliers(n_var), typical_sizes(data)
    explanations = [EXPLANATIONS[status] * (status != Status.UNCHECKED) for status in Status]
    return {
        "status": column("status", verdicts.status, explanations),
        "weights": [column("weight", w.astype(np.float32)) for w in verdicts.weights.T],
        "constraints": [
            {
                "column": n_var + data.outputs.n_obj + j,
                "size": sizes[j],
                "binds": column("binds", binds[:, j]),
                "price": column("price", verdicts.multipliers[:, j].astype(np.float32)),
            }
            for j in np.flatnonzero(binds.any(axis=0)).tolist()
        ],
        "bounds": [
            {
                "column": j,
                "size": data.task.space.width[j],
                "price": column("price", of_bounds[:, j].astype(np.float32)),
            }
            for j in np.flatnonzero((of_bounds > 0).any(axis=0)).tolist()
        ],
    }
