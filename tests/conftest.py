import gc
import socket

import matplotlib
import pytest
from pymoo.core.algorithm import Algorithm
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF
from pymoo_hnpf.classifier import mapping
from pymoo_hnpf.problems import get_problem

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        help="add this to the seed of every run, to find the tests that pass by luck",
    )


def pytest_configure(config):
    setup, shift = Algorithm.setup, config.getoption("--shift-seeds")

    def with_shifted_seed(self, *args, **kwargs):
        if kwargs.get("seed") is not None:
            kwargs["seed"] += shift
        return setup(self, *args, **kwargs)

    if shift:
        Algorithm.setup = with_shifted_seed


def pytest_collection_finish():
    """The collector would scan all of torch and the tests again and again, for 3% of the time."""
    gc.freeze()


@pytest.fixture(scope="session")
def solved():
    """Default runs on the paper's cases, each made once."""
    results = {}

    def result(name):
        if name not in results:
            results[name] = minimize(get_problem(name), HNPF(), seed=1)
        return results[name]

    return result


@pytest.fixture
def connections(monkeypatch):
    """Blocks the network and lists the attempts, since pymoo swallows a failed download."""
    attempts = []

    def guarded(original, host_of):
        def call(*args, **kwargs):
            if host_of(*args) == "127.0.0.1":  # The guide starts a local cluster.
                return original(*args, **kwargs)
            attempts.append(args)
            raise OSError("blocked")

        return call

    connect = guarded(socket.socket.connect, lambda _, address: address[0])
    monkeypatch.setattr(socket.socket, "connect", connect)
    monkeypatch.setattr(socket, "getaddrinfo", guarded(socket.getaddrinfo, lambda host, *_: host))
    return attempts


@pytest.fixture
def rough_maps(monkeypatch):
    """For tests that need a fitted map, but not a sharp one, which takes seconds."""
    monkeypatch.setattr(mapping, "STEPS", 30)
