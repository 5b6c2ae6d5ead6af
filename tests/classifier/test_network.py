from contextlib import contextmanager, nullcontext
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import Made, calibrated, solve, start_script
from pymoo.optimize import minimize
from scipy.optimize import rosen, rosen_der

from pymoo_hnpf import HNPF
from pymoo_hnpf.classifier import devices
from pymoo_hnpf.classifier.devices import PLAIN_CPU, classifier_device, is_present, resolve_device
from pymoo_hnpf.classifier.network import Classifier
from pymoo_hnpf.classifier.screening import promise, screen
from pymoo_hnpf.classifier.training import CrossEntropy, descend, train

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


def test_numpy_and_torch_train_alike_on_the_cpu():
    X = np.random.default_rng(0).normal(size=(200, 4))
    labels, trained = 1.0 * ((X**2).sum(axis=1) < 3), []
    for device, kind in (PLAIN_CPU, np.ndarray), ("cpu", torch.Tensor):
        rng = np.random.default_rng(1)
        trained.append(classifier := Classifier.untrained(X, None, device, rng))
        assert isinstance(classifier.inputs(X), kind)
        train(classifier, X, labels, 12, rng)
    ours, theirs = trained
    assert ours.history["train"][-1] < 0.8 * ours.history["train"][0]
    np.testing.assert_allclose(ours.history["train"], theirs.history["train"], rtol=1e-3)
    np.testing.assert_allclose(ours.probabilities(X), theirs.probabilities(X), atol=5e-3)


def test_a_default_run_trains_without_torch_and_loads_only_what_it_needs(tmp_path):
    script = """
import sys
from helpers import Made, solve
from pymoo_hnpf.classifier import devices, screening
devices.may_accelerate, losses, train = lambda: False, [], screening.train
screening.train = lambda own, *args: train(own, *args) or losses.extend(own.history["train"])
res = solve(Made())
assert losses[-1] < losses[0] and res.classifier.device == "cpu"
assert res.classifier.predict_proba(res.X).mean() > 0.5
unwanted = "torch matplotlib pandas plotly sqlite3 loky".split()
unwanted += ["pymoo_hnpf.tools", "pymoo_hnpf.engines.paper"]
assert not [name for name in unwanted if name in sys.modules], sys.modules.keys() & unwanted
"""
    with start_script(script, tmp_path) as process:
        assert process.wait() == 0, process.stderr.read()


@pytest.mark.parametrize(
    ("build", "has_driver", "expected"), [("+cpu", 1, False), ("+cu128", 0, False), ("", 1, True)]
)
def test_torch_is_asked_only_if_it_could_find_a_gpu(
    build, has_driver, expected, monkeypatch, tmp_path
):
    (tmp_path / "version.py").write_text(f"__version__ = '2.9.0{build}'")
    monkeypatch.setattr(devices, "find_spec", lambda _: SimpleNamespace(origin=tmp_path / "a.py"))
    monkeypatch.setattr(devices, "DRIVERS", [str(tmp_path / ("." if has_driver else "none"))])
    monkeypatch.setattr(devices.sys, "platform", "linux")
    assert devices.may_accelerate() == expected


def test_lbfgs_solves_rosenbrock():
    *_, x = islice(descend(lambda x: (rosen(x), rosen_der(x)), np.zeros(4)), 200)
    np.testing.assert_allclose(x, 1, atol=1e-5)


@pytest.mark.parametrize("device", DEVICES)
def test_screened_starts_are_nearer_than_uniform_draws(device):
    gradients, rng = calibrated(Made()), np.random.default_rng(0)
    variables = gradients.task.space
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
    assert resolve_device("auto") == classifier_device("auto") == chosen
    assert (classifier_device("auto") is PLAIN_CPU) == (chosen == "cpu")
    assert classifier_device("cpu") is not PLAIN_CPU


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
    [
        HNPF(20, device="cpu"),
        HNPF.paper(n_samples=500, n_candidates=500, epsilon=20, steps_per_epoch=10),
    ],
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
