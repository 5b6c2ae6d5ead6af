"""Which torch device to use, and under which settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def resolve_device(device: Any) -> str:
    """The name of a present device; "auto" takes CUDA, then MPS, then the CPU."""
    if device == "auto":
        return next(name for name in ("cuda", "mps", "cpu") if is_present(name))
    if not is_present(str(device)):
        raise ValueError(
            f"device={str(device)!r} is not available to torch on this machine. Use"
            ' device="auto" or "cpu", or install a torch build for that device.'
        )
    return str(device)


def is_present(device: str) -> bool:
    kind, _, index = device.partition(":")
    if kind == "cpu":
        return True
    import torch

    if kind == "cuda":
        return torch.cuda.is_available() and int(index or 0) < torch.cuda.device_count()
    return kind == "mps" and torch.backends.mps.is_available()


@contextmanager
def one_thread() -> Iterator[None]:
    """The network is so small that torch's worker threads only compete with those of BLAS."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def training_mode() -> Iterator[None]:
    """Gradients on, also when the caller has turned them off."""
    import torch

    with one_thread(), torch.inference_mode(False), torch.enable_grad():
        yield
