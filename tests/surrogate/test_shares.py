import numpy as np
import pytest
from helpers import declared, line

from pymoo_hnpf.evaluation.oracle import Oracle
from pymoo_hnpf.surrogate.shares import KINDS, _gains, shares
from pymoo_hnpf.task.outputs import Outputs
from pymoo_hnpf.trials.causes import Cause
from pymoo_hnpf.trials.log import Origin


def shares_when_gaining(kind, surprise=1.0, count=60):
    """Of the points that take turns by kind, those of one kind each beat the front by a tenth."""
    oracle, origins = Oracle.of(declared()), np.resize(KINDS, count)
    level = -0.1 * np.cumsum(origins == kind) + 5 * (origins != kind)
    rows = oracle.open(oracle.task.space.sample(count, np.random.default_rng(0)), origins)
    oracle.complete(rows, np.column_stack([level, level]), Cause.NOT_FINITE)
    oracle.evidence.review()
    return shares(
        origins,
        oracle.task,
        oracle.log.trials.Y,
        np.ones(2),
        surprise,
        1,
        oracle.unreserved,
    )


def test_the_shares_follow_the_gains():
    model, distant, mutations = map(shares_when_gaining, KINDS)
    assert distant[0] > 2 * max(model[0], distant[1])
    assert mutations[1] > 2 * max(model[1], mutations[0])
    assert max(distant.sum(), mutations.sum()) < 0.8


def test_a_model_that_is_never_wrong_explores_less_but_still_explores():
    sure, unsure = (shares_when_gaining(Origin.MODEL, surprise) for surprise in (0, 1))
    assert 0 < sure.min() and sure[0] < unsure[0]


def test_where_nothing_gains_for_long_evolution_takes_over_from_distant_points():
    (early, _), (late, offspring) = (shares_when_gaining(None, count=n) for n in (60, 1500))
    assert 0 < late < early and offspring > 2 * late


def test_advances_and_extensions_gain_and_fillings_do_not():
    F = [*line([0.2, 0.8]), [0.5, 0.5], [0.4, 0.4], [0, 3], [2, 2], [np.nan, np.nan]]
    gains = _gains(Outputs(2, 0, 0), np.array(F), np.ones(2), 5)
    assert gains == pytest.approx([0, 0.1, 0.2, 0, 0])


def test_without_a_feasible_point_the_gain_is_the_share_of_the_violation():
    Y = np.column_stack([np.zeros(5), [8, 4, 6, 3, -1]])
    assert _gains(Outputs(1, 1, 0), Y, np.ones(1), 4) == pytest.approx([0.5, 0, 0.25, 1])
