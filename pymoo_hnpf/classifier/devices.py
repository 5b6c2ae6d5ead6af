"""Which torch device to use, and under which settings."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

KINDS = ("cuda", "mps", "cpu")


def resolve_device(device: Any, double: bool = False) -> str:
    """A present device. "auto" takes CUDA, then MPS unless `double` precision is due, then CPU."""
    if device == "auto":
        return next(kind for kind in KINDS if is_present(kind) and not (double and kind == "mps"))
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
def without_autocast() -> Iterator[None]:
    """A caller's autocast would round to three digits, and make the result depend on the caller."""
    import torch

    with ExitStack() as stack:
        for kind in KINDS:
            if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        yield


@contextmanager
def training_mode() -> Iterator[None]:
    """Gradients on, also when the caller has turned them off."""
    import torch

    with one_thread(), without_autocast(), torch.inference_mode(False), torch.enable_grad():
        yield
