from dataclasses import replace

import numpy as np
from helpers import Made, solve

from pymoo_hnpf.front.points import Points
from pymoo_hnpf.search.steps import polish


def test_a_front_whose_uncertified_points_are_all_spare_is_left_certified(monkeypatch):
    search = solve(Made(), n_points=10).algorithm.engine
    front = search.state.front
    certified = front.points[front.points.certified][:10]
    X = np.outer(np.linspace(0.1, 0.9, 30), [1, 0, 0])
    points = Points.join([certified, Points.raw(X, search.context.gateway.evaluate(X), 2)])
    monkeypatch.setattr(type(front), "select", lambda self, count: certified)

    state, more = polish.batch(search.context, replace(search.state, front=front.holding(points)))
    assert not more and state.front.points.certified.all()
