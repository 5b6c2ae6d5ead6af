"""Random small programs whose kinks lie on bounds, on constraints and on each other.

The first variable trades the two objectives off. The others have a corner, at which each is on a
bound or at the bottom of a bowl. All kinks and constraints pass through that corner. Slopes are
about 1 in units of the variables' ranges, or 1,000 for a steep term.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from pymoo.core.problem import Problem

PYTHON = SimpleNamespace(
    maximum=max,
    minimum=min,
    where=lambda condition, a, b: a if condition else b,
    clip=lambda u, low, high: min(max(u, low), high),
    sign=lambda u: int(u > 0) - int(u < 0),
    tanh=np.tanh,
    sqrt=np.sqrt,
)
# Each takes a library of functions, and two forms that are zero at the corner.
OPERATIONS = {
    "linear": lambda m, u, v: u,
    "product": lambda m, u, v: u * v,
    "abs": lambda m, u, v: abs(u),
    "sign": lambda m, u, v: m.sign(u) * u,
    "hinge": lambda m, u, v: m.maximum(u, 0 * u),
    "clip": lambda m, u, v: m.clip(u, 0, 0.1),
    "larger": lambda m, u, v: m.maximum(u, v),
    "smaller": lambda m, u, v: m.minimum(u, v),
    "rebate": lambda m, u, v: m.where(u > 0, 0.01 * m.tanh(u / 0.01), 0 * u),
    "branch": lambda m, u, v: m.where(u <= 0, u, -u + u * v),
    "both": lambda m, u, v: m.maximum(m.minimum(u, v), 0 * u),
    "charge": lambda m, u, v: m.where(u > 0, 0.05 + 0 * u, 0 * u),
    "root": lambda m, u, v: m.sqrt(abs(u)),
}
LIMITS = ("linear", "hinge", "larger", "smaller")
STYLES = ("numpy", "python", "black box", "torch")
STEEP = 1000


@dataclass
class Term:
    operation: str
    forms: np.ndarray  # two rows of coefficients
    bend: float
    factor: float
    outputs: tuple[int, ...]


class Program:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        n = self.n_var = int(rng.integers(2, 6))
        self.style = STYLES[seed % len(STYLES)]
        self.width = 2.0 ** rng.integers(-2, 4, n)  # powers of two keep the corner exact
        self.low = self.width * rng.choice([0, -0.5, 1], n)
        self.corner = np.r_[0.5, rng.choice([0, 1, 0.5, 0.25], n - 1, p=[0.35, 0.2, 0.3, 0.15])]
        inward = np.select([self.corner == 0, self.corner == 1], [1, -1], 0)
        self.slope = inward * rng.choice([0, 1, 5, STEEP], n, p=[0.15, 0.45, 0.3, 0.1])
        self.terms = [self._term(list(OPERATIONS)) for _ in range(rng.integers(1, 4))]
        self.n_constraints = int(rng.choice([0, 1, 2], p=[0.6, 0.3, 0.1]))
        for column in range(2, 2 + self.n_constraints):
            limit = self._term(LIMITS)
            limit.factor, limit.outputs = abs(limit.factor), (column,)
            push = Term("linear", limit.forms, limit.bend, -rng.uniform(0, 1), (0, 1))
            self.terms += [limit, push]

    def _term(self, operations):
        rng, n = self.rng, self.n_var
        forms = np.zeros((2, n))
        for form in forms:
            first = 0 if rng.random() < 0.1 else 1
            columns = rng.integers(first, n, size=rng.choice([1, 1, 2, 3]))
            form[columns] = rng.choice([-1, 1, 1, 0.5, -2], len(columns))
        factor = rng.choice([1, -1], p=[0.6, 0.4]) * rng.uniform(0.3, 3)
        factor *= STEEP if factor > 0 and rng.random() < 0.2 else 1
        outputs = [(0, 1), (0,), (1,)][rng.choice(3, p=[0.8, 0.1, 0.1])]
        return Term(str(rng.choice(operations)), forms, rng.choice([0, 0, 1, -1]), factor, outputs)

    def outputs(self, x, library):
        """F and G as a list, from a list of the variables."""
        rows = zip(x, self.low.tolist(), self.width.tolist(), self.corner.tolist(), strict=True)
        d = [(value - low) / width - corner for value, low, width, corner in rows]
        cost = sum(z**2 + a * z for z, a in zip(d[1:], self.slope[1:].tolist(), strict=True))
        Y = [(d[0] + 0.4) ** 2 + cost, (d[0] - 0.4) ** 2 + cost, *[0] * self.n_constraints]
        for term in self.terms:
            u, v = (
                sum(a * z for a, z in zip(form, d, strict=True) if a)
                for form in term.forms.tolist()
            )
            value = OPERATIONS[term.operation](library, u + float(term.bend) * v**2, v)
            for column in term.outputs:
                Y[column] = Y[column] + float(term.factor) * value
        return Y

    def values(self, U):
        """Y at points of the unit cube."""
        return np.column_stack(self.outputs(list(self.points(U).T), np))

    def points(self, U):
        return self.low + self.width * U

    def corners(self):
        """Points of the unit cube at the corner, and a hair beside it."""
        U = np.tile(self.corner, (7, 1))
        U[:, 0] = 0.5, 0.1, 0.3, 0.7, 0.9, 0.4, 0.6
        U[-2:, 1:] += self.rng.normal(size=(2, self.n_var - 1)) * [[1e-10], [1e-7]]
        return U.clip(0, 1)

    def problem(self):
        sizes = {"n_var": self.n_var, "n_obj": 2, "n_ieq_constr": self.n_constraints}
        sizes |= {"xl": self.low, "xu": self.low + self.width}
        base, library = Problem, PYTHON if self.style == "python" else np
        if self.style == "torch":
            import torch as library

            from pymoo_hnpf import TorchProblem as base

        def evaluate(_, X, out, *args, **kwargs):
            X = np.array(X.tolist()) if self.style == "black box" else X
            Y = self.outputs([X[..., j] for j in range(self.n_var)], library)
            out.update({"F": Y[:2], "G": Y[2:]} if self.n_constraints else {"F": Y})

        kind = type("Random", (base,), {"_evaluate": evaluate})
        return kind(elementwise=self.style == "python", **sizes)
