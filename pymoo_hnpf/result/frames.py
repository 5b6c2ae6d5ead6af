"""A result's front and its trials as pandas tables."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import require
from ..storage.contents import ResultData
from ..task import unique
from ..trials import Further, Origin, TrialState

Columns = list[tuple[Any, Any]]


def as_frame(data: ResultData, part: str) -> Any:
    require("part", part, part in ("front", "trials", "pending"), '"front", "trials" or "pending"')
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_frame() needs pandas; install it with: pip install pandas") from error
    before, own, after = _front(data) if part == "front" else _trials(data)
    # The user's names keep their spelling, and ours give way.
    titles, values = zip(*own, *before, *after, strict=True)
    columns = list(zip(unique(list(titles)), values, strict=True))
    edge = len(own) + len(before)
    table = pd.DataFrame(dict(columns[len(own) : edge] + columns[: len(own)] + columns[edge:]))
    if part == "pending":
        return table[data.history.trials.state == TrialState.PENDING].reset_index(drop=True)
    return table


def _front(data: ResultData) -> tuple[Columns, Columns, Columns]:
    sets, verdicts = data.sets, data.sets.verdicts
    after: Columns = [("certified", verdicts.certified), ("residual", verdicts.residual)]
    after += [(f"w{i}", column) for i, column in enumerate(verdicts.weights.T, start=1)]
    after += zip(data.task.names.of_multipliers, verdicts.multipliers.T, strict=True)
    return [], _own(data, sets.X, sets.Y), after + _further(data.further_of_points())


def _trials(data: ResultData) -> tuple[Columns, Columns, Columns]:
    history, trials = data.history, data.history.trials
    ids = trials.id.tolist()
    states = np.array([state.name.lower() for state in TrialState], dtype=object)[trials.state]
    # The last place is that of an unknown origin.
    origins = np.array([*(own.name.lower() for own in Origin), None], dtype=object)[trials.origin]
    reasons = np.array(history.reasons, dtype=object)
    after: Columns = [("origin", origins), ("n_eval", trials.n_eval), ("reason", reasons)]
    after += _further(list(map(history.further.get, ids)))
    return [("id", trials.id), ("state", states)], _own(data, trials.X, trials.Y), after


def _own(data: ResultData, X: Array, Y: Array) -> Columns:
    import pandas as pd

    space, settings = data.task.space, data.task.space.columns(X)
    for j, _, _ in space.conditions:  # An inactive variable is blank.
        cells = np.where(space.active(X)[:, j], np.fromiter(settings[j], object), np.array(None))
        kind = object if space.coded[j] else "Int64" if space.whole[j] else float
        settings[j] = pd.Series(cells, dtype=kind)
    return list(zip(data.task.names.titles, [*settings, *Y.T], strict=True))


def _further(each: list[Further | None]) -> Columns:
    names = sorted({name for own in each for name in own or ()}, key=str)
    return [(name, [as_cell((own or {}).get(name)) for own in each]) for name in names]


def as_cell(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
