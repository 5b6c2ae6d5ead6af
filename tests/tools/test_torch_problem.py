import numpy as np
import pytest
import torch
from helpers import PARABOLAS, T, assert_covers, distances, parabolas, solve
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

from pymoo_hnpf import TorchProblem
from pymoo_hnpf.classifier.devices import is_present


class Parabolas(TorchProblem):
    def __init__(self, **kwargs):
        super().__init__(n_var=3, n_obj=2, n_ieq_constr=1, xl=-2, xu=2, **kwargs)
        self.largest = 0

    def _evaluate(self, X, out):
        self.largest = max(self.largest, len(X))
        rest = X[:, 1:].square().sum(dim=1)
        out["F"] = [X[:, 0] ** 2 + rest, (1 - X[:, 0]) ** 2 + rest]
        out["G"] = 0.2 - X[:, 0]


def network():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = torch.nn.Linear(3, 16), torch.nn.Tanh(), torch.nn.Dropout(), torch.nn.Linear(16, 2)
        return torch.nn.Sequential(*layers)


class Surrogate(TorchProblem):
    def __init__(self):
        super().__init__(n_var=3, n_obj=2, xl=-2, xu=2)
        self.model = network()

    def _evaluate(self, X, out):
        out["F"] = self.model(X) + 0.1 * X.square().sum(dim=1, keepdim=True)


def test_jacobians_are_exact_and_chunked():
    problem, X = (
        Parabolas(chunk_size=7, device="cpu"),
        np.random.default_rng(0).normal(size=(30, 3)),
    )
    dF, dG = problem.evaluate(X, return_values_of=["dF", "dG"])
    np.testing.assert_allclose(dF, np.stack([2 * X, 2 * (X - [1, 0, 0])], axis=1), atol=1e-14)
    assert (dG == [-1, 0, 0]).all() and problem.largest <= 7


@pytest.mark.parametrize("device", ["cpu", "cuda", "mps"])
@pytest.mark.parametrize("dtype", [None, torch.float32])
def test_solved_on_each_device(device, dtype):
    if not is_present(device):
        pytest.skip("device absent")
    res = solve(Parabolas(device=device, dtype=dtype))
    assert_covers(res, PARABOLAS[T >= 0.2])
    assert res.gradient == "torch" and res.certified.mean() > 0.9


def test_a_float32_module_is_solved_and_left_as_it_was():
    problem = Surrogate()
    res = solve(problem)
    assert res.gradient == "torch" and len(res.F) == 60 and res.certified.mean() > 0.9
    assert problem.model.training and all(p.grad is None for p in problem.model.parameters())
    rough = minimize(problem, NSGA2(), ("n_gen", 30), seed=1).F
    assert (res.F[:, None] - rough).min(axis=2).max() < 1e-5
    assert distances(rough, res.F)[0] < 0.1


def test_float32_tensors_outside_the_problem():
    class Closure(TorchProblem):
        def _evaluate(self, X, out):
            out["F"] = model(X)

    model = network().eval()
    with pytest.warns(UserWarning, match="float32"):
        F = Closure(n_var=3, n_obj=2, device="cpu").evaluate(np.ones((1, 3)))
    np.testing.assert_allclose(F, model(torch.ones(1, 3)).detach())


def test_a_function_that_leaves_torch_falls_back_on_differences():
    class Detour(TorchProblem):
        def _evaluate(self, X, out):
            out["F"] = torch.from_numpy(parabolas(X.numpy())).squeeze()

    with pytest.warns(UserWarning, match="without gradients"):
        res = solve(Detour(n_var=3, n_obj=2, xl=-2, xu=2, device="cpu"))
    assert_covers(res, PARABOLAS)
    assert res.gradient == "finite-difference"


def test_an_absent_device_is_an_error():
    with pytest.raises(ValueError, match="cuda:99.* not available"):
        Parabolas(device="cuda:99")


def test_single_precision_keeps_its_gradients_when_the_values_differ_slightly():
    class Wobbly(TorchProblem):
        def _evaluate(self, X, out):
            rest = X[:, 1:].square().sum(dim=1, keepdim=True)
            F = torch.column_stack([X[:, 0], 1 - X[:, 0]]).square() + rest
            out["F"] = F + 4e-6 * X.requires_grad

    res = solve(Wobbly(n_var=3, n_obj=2, xl=-2, xu=2, dtype=torch.float32))
    assert res.gradient == "torch"


@pytest.mark.parametrize("device", ["cpu", "cuda"])
@pytest.mark.parametrize("kind", [torch.nn.LSTM, torch.nn.GRU])
def test_a_recurrent_layer_is_differentiated_without_cudnn(kind, device):
    if not is_present(device):
        pytest.skip(f"There is no {device} device.")

    class Recurrent(TorchProblem):
        def _evaluate(self, X, out):
            assert not torch.backends.cudnn.enabled
            out["F"] = self.layer(X[:, :, None])[0][:, -1]

    problem = Recurrent(n_var=3, n_obj=2, xl=-1, xu=1, device=device)
    problem.layer = kind(1, 2, num_layers=2, dropout=0.5, batch_first=True).double()
    x, step = np.array([0.1, 0.2, 0.3]), 1e-6 * np.eye(3)
    slopes = (problem.evaluate(x + step) - problem.evaluate(x - step)).T / 2e-6
    np.testing.assert_allclose(problem.evaluate(x, return_values_of=["dF"]), slopes, atol=1e-8)
    assert torch.backends.cudnn.enabled
