"""Smooth design problems of two objectives, as CasADi expressions that both solvers share."""

import casadi as ca
import numpy as np
from pymoo.core.problem import Problem

NOTHING = ca.SX(0, 1)


class Program(Problem):
    """It supplies CasADi's Jacobians when it is asked for them. `x0` is the first guess."""

    def __init__(self, x, F, x0, xl, xu, G=NOTHING, H=NOTHING):
        sizes = {"n_var": x.numel(), "n_ieq_constr": G.numel(), "n_eq_constr": H.numel()}
        super().__init__(n_obj=2, xl=xl, xu=xu, **sizes)
        self.x, self.x0 = x, np.asarray(x0, float)
        self.outputs = {"F": ca.vertcat(*F), "G": G, "H": H}
        own = {key: value for key, value in self.outputs.items() if value.numel()}
        own |= {f"d{key}": ca.jacobian(value, x) for key, value in own.items()}
        self.functions = {key: ca.Function(key, [x], [value]) for key, value in own.items()}
        self.places = {key: value.sparsity().get_triplet() for key, value in own.items()}
        self.places = {key: tuple(map(np.array, pair)) for key, pair in self.places.items()}

    def _evaluate(self, X, out, *args, **kwargs):
        for key in self.functions.keys() & out.keys():
            function = self.functions[key]
            values = np.zeros((len(X), *function.size_out(0)))
            for value, x in zip(values, X, strict=True):
                value[self.places[key]] = function(x).nonzeros()
            out[key] = values if key.startswith("d") else values[:, :, 0]


def trapezoids(states, rates, step):
    """The defects of a collocation, with a row of `states` for each node."""
    return ca.vec(states[1:, :] - states[:-1, :] - step / 2 * (rates[1:, :] + rates[:-1, :]))


def tram(n=60):
    """Cover 400 m from stop to stop against drag: the motor's losses against the time."""
    place, speed, force = (ca.SX.sym(name, n + 1) for name in ("place", "speed", "force"))
    time, share = ca.SX.sym("time"), np.linspace(0, 1, n + 1)
    rates = ca.horzcat(speed, force - 0.002 * speed**2)
    inner = (share > 0) & (share < 1)
    xl = np.r_[400.0 * (share == 1), 0 * share, np.full(n + 1, -1.5), 30]
    xu = np.r_[400.0 * (share > 0), 20.0 * inner, np.full(n + 1, 1.2), 90]
    x0 = np.r_[400 * share, 7.0 * inner, 0 * share, 60]
    F = time / n * ca.sumsqr(force), time
    H = trapezoids(ca.horzcat(place, speed), rates, time / n)
    return Program(ca.vertcat(place, speed, force, time), F, x0, xl, xu, H=H)


def oscillator(n=150):
    """Calm Van der Pol's oscillator: its swing against the effort of the control."""
    place, speed, push = (ca.SX.sym(name, n + 1) for name in ("place", "speed", "push"))
    rates = ca.horzcat(speed, (1 - place**2) * speed - place + push)
    xu = np.repeat([3.0, 3, 1], n + 1)
    xl, x0 = -xu, np.zeros(len(xu))
    for start in xl, xu, x0:
        start[[0, n + 1]] = 1, 0
    F = (ca.sumsqr(place) + ca.sumsqr(speed)) / n, ca.sumsqr(push) / n
    H = trapezoids(ca.horzcat(place, speed), rates, 5 / n)
    return Program(ca.vertcat(place, speed, push), F, x0, xl, xu, H=H)


def cable(n=100):
    """A cable between two poles: its potential energy against its length."""
    inner = ca.SX.sym("height", n)
    height = ca.vertcat(1, inner, 1.5)
    pieces = ca.sqrt(ca.diff(height) ** 2 + (n + 1) ** -2)
    F = ca.dot(pieces, height[1:] + height[:-1]) / 2, ca.sum1(pieces)
    return Program(inner, F, np.ones(n), 0.0, 2.0)


def dispatch(n=200):
    """Generators that meet a demand and their lines' losses: cost against emissions."""
    power, rng = ca.SX.sym("power", n), np.random.default_rng(0)
    price, wear, smoke, surge, loss = rng.uniform(0.5, 1.5, (5, n))
    cost = ca.dot(price, power) + 0.3 * ca.dot(wear, power**2)
    emissions = ca.dot(smoke, power) + 0.1 * ca.sum1(ca.exp(2 * surge * power))
    balance = ca.sum1(power - 0.05 * loss * power**2) / n - 0.5
    return Program(power, (cost, emissions), np.full(n, 0.5), 0.1, 1.0, H=balance)


def girder(n=50):
    """A stepped cantilever with limits on stress and slenderness: volume against deflection."""
    width, height = ca.SX.sym("width", n), ca.SX.sym("height", n)
    arm, load, modulus = np.linspace(500, 0, n + 1), 5e4, 2e7
    bending = -np.diff(arm**3) * 4 * load / modulus
    F = 500 / n * ca.dot(width, height), ca.sum1(bending / (width * height**3))
    stress = 6 * load * arm[:-1] / (width * height**2)
    G = ca.vertcat(stress / 14_000 - 1, height / (20 * width) - 1)
    x0, xl, xu = (np.repeat(pair, n) for pair in ([4.0, 60], [1.0, 5], [6.0, 100]))
    return Program(ca.vertcat(width, height), F, x0, xl, xu, G=G)


def lasso(n=40):
    """A regression's squared error against its 1-norm, in the smooth form."""
    weights, sizes = ca.SX.sym("weights", n), ca.SX.sym("sizes", n)
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2 * n, n)) + 0.5 * rng.normal(size=(2 * n, 1))
    targets = inputs @ (rng.normal(size=n) * (rng.random(n) < 0.3)) + rng.normal(size=2 * n)
    F = ca.sumsqr(ca.DM(inputs) @ weights - targets) / n, ca.sum1(sizes)
    G = ca.vertcat(weights - sizes, -weights - sizes)
    x0, xl = np.repeat([0.0, 1], n), np.repeat([-4.0, 0], n)
    return Program(ca.vertcat(weights, sizes), F, x0, xl, 4.0, G=G)


PROGRAMS = {
    "Girder": girder,
    "Cable": cable,
    "Lasso": lasso,
    "Dispatch": dispatch,
    "Tram": tram,
    "Oscillator": oscillator,
}
