"""Times the classifier and a `TorchProblem` on CUDA beside the CPU, after the device tests.

`make gpu` runs this. It needs only the package's own dependencies and pytest, and writes no file.
"""

import sys
import time

import numpy as np
import pytest
import torch
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF, TorchProblem
from pymoo_hnpf.problems import get_problem

DEVICE_TESTS = ["tests/classifier/test_network.py", "tests/tools/test_torch_problem.py"]


class Network(TorchProblem):
    """The objectives of a seeded network with four hidden layers of that width."""

    def __init__(self, device, width):
        super().__init__(n_var=20, n_obj=2, xl=-1, xu=1, device=device)
        torch.manual_seed(0)
        sizes, layers = [20, *[width] * 4], []
        for inputs, outputs in zip(sizes, sizes[1:], strict=False):
            layers += [torch.nn.Linear(inputs, outputs), torch.nn.Tanh()]
        self.model = torch.nn.Sequential(*layers, torch.nn.Linear(width, 2)).double()

    def _evaluate(self, X, out):
        bowls = torch.stack([(X - 0.5).square().mean(1), (X + 0.5).square().mean(1)], dim=1)
        out["F"] = self.model(X) + bowls


def timed(action):
    """Each action ends by copying its result to the CPU, so the device has finished by then."""
    start = time.perf_counter()
    value = action()
    return time.perf_counter() - start, value


def seconds_on(device, width, n_candidates):
    problem, seconds = get_problem("case2"), {}
    options = {"classifier": True, "device": device}
    minimize(problem, HNPF(20, **options), seed=1)  # This starts the device.
    seconds["A run on Case II"], res = timed(lambda: minimize(problem, HNPF(**options), seed=1))
    seconds["Fitting its map"] = timed(lambda: res.classifier.history)[0]
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (n_candidates, 2))
    seconds[f"Classifying {len(X):,} points"] = timed(lambda: res.classifier.predict_proba(X))[0]
    network, X = Network(device, width), np.random.default_rng(0).uniform(-1, 1, (4096, 20))
    network.evaluate(X[:8], return_values_of=["F", "dF"])
    name = f"a network of width {width:,}"
    jacobians = timed(lambda: network.evaluate(X, return_values_of=["F", "dF"]))
    seconds[f"{len(X):,} Jacobians of {name}"] = jacobians[0]
    seconds[f"A run on {name}"], res = timed(lambda: minimize(network, HNPF(200), seed=1))
    if res.gradient != "torch" or res.certified.mean() < 0.9:
        raise RuntimeError(f"On {device}, the network was not solved: {res.message}")
    return seconds


def table(device, width=1024, n_candidates=1_000_000):
    on_cpu, there = (seconds_on(own, width, n_candidates) for own in ("cpu", device))
    lines = [f"| Seconds | cpu | {device} | cpu / {device} |", "| --- | --- | --- | --- |"]
    for name, seconds in on_cpu.items():
        lines.append(
            f"| {name} | {seconds:.3g} | {there[name]:.3g} | {seconds / there[name]:.2g} |"
        )
    return "\n".join(lines)


def main():
    if not torch.cuda.is_available():
        return f"There is no GPU to test: torch {torch.__version__} finds no CUDA device."
    status = pytest.main([*DEVICE_TESTS, "-k", "cuda", "-p", "no:cacheprovider"])
    print(f"{torch.cuda.get_device_name()}, torch {torch.__version__}\n\n{table('cuda')}")
    return int(status)


if __name__ == "__main__":
    sys.exit(main())
