"""Types, devices and retries of a `TorchProblem`. The meta device stands in for an accelerator."""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import solve

from pymoo_hnpf import TorchProblem
from pymoo_hnpf.tools.torch_placement import Holdings

pytestmark = pytest.mark.filterwarnings("error")
# These and their products are exact in every floating type.
W, X = np.array([[1, 2, -1], [0.5, 0, 3]]), np.array([[1, 0.5, -2], [0, 1, 1], [2, 2, 0.25]])
NARROW = [torch.float32, torch.float16, torch.bfloat16]


class Given(TorchProblem):
    def __init__(self, function=lambda X: torch.zeros(len(X), 2), held=None, **kwargs):
        super().__init__(n_var=3, n_obj=2, xl=-2, xu=2, **kwargs)
        self.function, self.held, self.seen = lambda X: function(X), held, []

    def _evaluate(self, X, out):
        self.seen.append((X.device.type, X.dtype))
        out["F"] = self.function(X)


@dataclass
class Box:
    content: object


def linear(dtype=torch.float32):
    layer = torch.nn.Linear(3, 2, bias=False)
    layer.weight.data = torch.tensor(W, dtype=dtype)
    return layer


def with_buffer(device):
    module = torch.nn.Module()
    module.register_buffer("scale", torch.ones(3, device=device))
    return module


def looped(value):
    ring = [value]
    ring.append(ring)
    return ring


def assert_linear(problem, points=X):
    F, dF = problem.evaluate(points, return_values_of=["F", "dF"])
    assert np.array_equal(F, points @ W.T) and dF.shape == (len(points), 2, 3) and (dF == W).all()


NESTS = [
    lambda v: v,
    lambda v: [1.0, v],
    lambda v: {"a": ({"b": [v]},)},
    lambda v: SimpleNamespace(box=Box(v)),
    looped,
]


@pytest.mark.parametrize(
    "points",
    [X[::-1], X[:, ::-1], X[::-1][:1], X.T, np.broadcast_to(X[0], (2, 3)), X.astype(">f4"), X[:0]],
)
def test_any_layout_of_the_points(points):
    assert_linear(Given(model := linear(), model), points)


def test_outputs_may_be_reversed_arrays_and_mixed_columns():
    problem = Given(lambda X: [X[:, 0].bfloat16(), np.array([0.1, 0.2, 0.3])[::-1]])
    assert problem.evaluate(X).tolist() == [[1, 0.3], [0, 0.2], [2, 0.1]]


@pytest.mark.parametrize("dtype", NARROW)
@pytest.mark.parametrize("nest", NESTS)
def test_a_module_sets_the_type_and_runs_in_evaluation_mode(dtype, nest):
    model = torch.nn.Sequential(linear(dtype), torch.nn.Dropout())
    assert_linear(problem := Given(model, nest(model)))
    assert_linear(problem)
    tried_first = [] if nest is NESTS[0] else [("cpu", torch.float64)]
    assert problem.seen == [*tried_first, ("cpu", dtype), ("cpu", dtype)] and model[1].training


def test_the_type_follows_a_module_that_is_converted():
    assert_linear(problem := Given(model := linear(), model))
    model.double()
    assert_linear(problem)
    assert problem.seen == [("cpu", torch.float32), ("cpu", torch.float64)]


def test_a_bfloat16_problem_is_solved():
    model = linear(torch.bfloat16)
    problem = Given(lambda X: (model(X) - 1).square() + X[:, :1].abs(), model)
    with warnings.catch_warnings(action="error"):
        res = solve(problem, ("n_eval", 3000))
    assert "half precision" in res.message
    assert np.array_equal(res.F, res.problem.evaluate(res.X)) and res.F.sum(axis=1).min() < 0.1


def test_a_callers_autocast_does_not_reach_the_problem():
    problem = Given(model := linear(), model)
    expected = problem.evaluate(X / 7, return_values_of=["F", "dF"])
    with torch.autocast("cpu"):
        np.testing.assert_equal(problem.evaluate(X / 7, return_values_of=["F", "dF"]), expected)
        assert torch.is_autocast_enabled("cpu")


@pytest.mark.parametrize("nest", NESTS)
@pytest.mark.parametrize(
    ("held", "dtype"),
    [
        (linear().to("meta"), torch.float32),
        (with_buffer("meta"), torch.float64),
        ([torch.arange(3), torch.ones(3, device="meta")], torch.float64),
    ],
)
def test_auto_follows_modules_and_tensors(nest, held, dtype):
    (problem := Given(held=nest(held))).evaluate(X)
    assert problem.seen == [("meta", dtype if nest is NESTS[0] else torch.float64)]


def test_only_a_named_device_moves_modules():
    first, second = linear().to("meta"), linear()
    Given(held=[first, second]).evaluate(X)
    assert second.weight.device.type == "cpu"
    problem = Given(held=[second], device="cpu")
    problem.device = "meta"
    problem.evaluate(X)
    assert second.weight.device.type == "meta"


def test_float64_never_goes_to_mps(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert Given().device == "mps"
    for options in ({"dtype": torch.float64}, {"held": torch.tensor(W)}):
        (problem := Given(**options)).evaluate(X)
        assert problem.seen == [("cpu", torch.float64)]
    for options in ({"dtype": torch.float64}, {"held": [linear(), linear(torch.float64)]}):
        with pytest.raises(ValueError, match="MPS does not have"):
            Given(device="mps", **options).evaluate(X)


@pytest.mark.parametrize("dtype", NARROW)
def test_a_clash_of_types_is_reported_and_met_once(dtype):
    problem = Given(linear(dtype), device="cpu")
    with pytest.warns(UserWarning, match=f"called again in {dtype}"):
        assert_linear(problem)
    assert_linear(problem)
    assert [seen for _, seen in problem.seen] == [torch.float64, dtype, dtype]


@pytest.mark.parametrize("layer", [torch.nn.LayerNorm(3), torch.nn.PReLU(), torch.nn.GRUCell(3, 3)])
def test_layers_word_a_clash_in_different_ways(layer):
    with pytest.warns(UserWarning, match="called again in torch.float32"):
        F = Given(lambda X: layer(X)[:, :2], device="cpu").evaluate(X)
    np.testing.assert_allclose(F, layer(torch.tensor(X).float())[:, :2].tolist(), atol=1e-6)


@pytest.mark.parametrize(
    ("messages", "calls"),
    [(["float overflow in the solver"], 1), (["same dtype, not Double and Float", "diverged"], 2)],
)
def test_the_users_own_error_is_raised_and_costs_no_precision(messages, calls):
    def failing(X):
        if len(problem.seen) <= len(messages):
            raise RuntimeError(messages[len(problem.seen) - 1])
        return X[:, :2]

    problem = Given(failing, device="cpu")
    with pytest.raises(RuntimeError, match=messages[-1]):
        problem.evaluate(X)
    assert len(problem.seen) == calls
    assert np.array_equal(problem.evaluate(X / 7), X[:, :2] / 7)


def test_leaving_torch_in_one_chunk_gives_values_and_no_jacobian():
    model = linear()
    problem = Given(lambda X: model(X) if len(X) == 2 else model(X).numpy(), model, chunk_size=2)
    with pytest.warns(UserWarning, match="called again without gradients"):
        F, dF = problem.evaluate(X, return_values_of=["F", "dF"])
    assert np.array_equal(F, X @ W.T) and np.isinf(dF).all()


def test_a_module_in_a_list_leaves_double_precision_to_a_function_that_can_take_it():
    model = linear().float()
    problem = Given(lambda X: 0 * model(X.float()) + X @ torch.from_numpy(W).T, [model])
    assert np.array_equal(problem.evaluate(X + 1e-12), (X + 1e-12) @ W.T)


def doubled_in_place(X):
    return X[:, :2].exp().mul_(2)


@pytest.mark.parametrize(
    "function", [doubled_in_place, lambda X: torch.special.zeta(X[:, :2].abs() + 2, 1.0)]
)
def test_what_torch_cannot_differentiate_still_gives_values(function):
    with pytest.warns(UserWarning, match="called again without gradients"):
        F, dF = Given(function, None).evaluate(X, return_values_of=["F", "dF"])
    assert np.array_equal(F, function(torch.tensor(X, dtype=float))) and np.isinf(dF).all()


def test_threads_do_not_end_each_others_evaluation_mode():
    holdings = Holdings([module := torch.nn.Dropout()], [], [module])
    first, second = holdings.evaluation_mode(), holdings.evaluation_mode()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert not module.training
    second.__exit__(None, None, None)
    assert module.training
