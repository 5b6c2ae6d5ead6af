from contextlib import contextmanager, nullcontext
from itertools import islice

import numpy as np
import pytest
import torch
from helpers import Made, calibrated, solve
from pymoo.optimize import minimize
from scipy.optimize import rosen, rosen_der

from pymoo_hnpf import HNPF
from pymoo_hnpf.classifier.devices import is_present, resolve_device
from pymoo_hnpf.classifier.network import Classifier
from pymoo_hnpf.classifier.screening import promise, screen
from pymoo_hnpf.classifier.training import CrossEntropy, descend

DEVICES = [
    pytest.param(name, marks=pytest.mark.skipif(not is_present(name), reason="device absent"))
    for name in ("cpu", "cuda", "mps")
]


def test_the_network_is_three_tanh_layers_of_eight_and_a_softmax():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 5))
    classifier = Classifier.untrained(X, None, "cpu", rng)
    values, rest = (X - X.mean(axis=0)) / X.std(axis=0), classifier.parameters
    for a, b in [(5, 8), (8, 8), (8, 8), (8, 2)]:
        weights, bias, rest = np.split(rest, [a * b, a * b + b])
        logits = values @ weights.reshape(a, b) + bias
        values = np.tanh(logits)
    expected = np.exp(logits[:, 1]) / np.exp(logits).sum(axis=1)
    np.testing.assert_allclose(classifier.probabilities(X), expected, atol=1e-5)


def test_the_written_out_backpropagation_is_torchs():
    rng = np.random.default_rng(0)
    X, labels, shares = rng.normal(size=(50, 4)), rng.random(50), rng.random((2, 50)) / 25
    classifier = Classifier.untrained(X, None, "cpu", rng)
    parameters = classifier.tensor(classifier.parameters).requires_grad_()
    each = torch.nn.functional.binary_cross_entropy_with_logits(
        classifier.log_odds(parameters, classifier.inputs(X)),
        classifier.tensor(labels),
        reduction="none",
    )
    expected = classifier.tensor(shares) @ each
    expected[0].backward()
    losses, gradient = CrossEntropy(classifier, X, labels, shares)(classifier.parameters)
    np.testing.assert_allclose(losses, expected.tolist(), rtol=1e-5)
    np.testing.assert_allclose(gradient, parameters.grad, atol=1e-6)


def test_lbfgs_solves_rosenbrock():
    *_, x = islice(descend(lambda x: (rosen(x), rosen_der(x)), np.zeros(4)), 200)
    np.testing.assert_allclose(x, 1, atol=1e-5)


@pytest.mark.parametrize("device", DEVICES)
def test_screened_starts_are_nearer_than_uniform_draws(device):
    gradients, rng = calibrated(Made()), np.random.default_rng(0)
    variables = gradients.gateway.variables
    X = variables.sample(400, rng)
    picks = screen(variables, X, promise(gradients, X, *gradients.evaluate(X)), 10, device, rng)
    assert (
        np.linalg.norm(picks[:, 1:], axis=1).mean() < 0.4 * np.linalg.norm(X[:, 1:], axis=1).mean()
    )


@pytest.mark.parametrize("device", DEVICES)
def test_a_run_trains_on_the_device_asked_for(device):
    assert solve(Made(), classifier=True, device=device).classifier.device == device


@pytest.mark.parametrize(("cuda", "mps", "chosen"), [(1, 1, "cuda"), (0, 1, "mps"), (0, 0, "cpu")])
def test_auto_prefers_cuda_then_mps(cuda, mps, chosen, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert resolve_device("auto") == chosen


def test_an_absent_device_is_an_error():
    with pytest.raises(ValueError, match="cuda:99.* not available"):
        solve(Made(), classifier=True, device="cuda:99")


@contextmanager
def default_dtype(dtype):
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize(
    "algorithm",
    [HNPF(20), HNPF.paper(n_samples=500, n_candidates=500, epsilon=20, steps_per_epoch=10)],
    ids=["default", "paper"],
)
def test_the_callers_torch_settings_change_nothing(algorithm, rough_maps):
    def run(setting):
        with setting:
            res = minimize(Made(), algorithm, ("n_eval", 1500), seed=1)
            return res.X, res.classifier.parameters, res.classifier.predict_proba(res.sample_X)

    expected = run(nullcontext())
    for setting in (
        torch.autocast("cpu"),
        torch.autocast("cpu", torch.float16),
        default_dtype(torch.float64),
        default_dtype(torch.bfloat16),
        torch.inference_mode(),
    ):
        np.testing.assert_equal(run(setting), expected)


def test_reversed_and_read_only_points(rough_maps):
    X = np.random.default_rng(0).normal(size=(20, 3))
    classifier = solve(Made(), ("n_eval", 500)).classifier
    expected = classifier.predict_proba(X)
    X.flags.writeable = False
    np.testing.assert_allclose(classifier.predict_proba(X[::-1]), expected[::-1], atol=1e-6)
