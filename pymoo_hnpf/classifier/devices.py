"""Where the network runs, and under which settings.

Importing torch takes longer than most runs. So where it could find no accelerator, NumPy stands in.
"""

import os
import platform
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import one_blas_thread

KINDS = ("cuda", "mps", "cpu")
# NVIDIA's on Linux and on Jetson, AMD's, that of Windows' Linux subsystem, and both on Windows.
DRIVERS = (
    *("/dev/nvidiactl", "/dev/nvhost-ctrl", "/dev/kfd", "/dev/dxg"),
    *(rf"%SystemRoot%\System32\{name}.dll" for name in ("nvcuda", "amdhip64", "amdhip64_6")),
)


class WithoutTorch(str):
    """The CPU, through NumPy."""


PLAIN_CPU = WithoutTorch("cpu")


def classifier_device(device: Any) -> str:
    """A device that the user names is torch's."""
    if device != "auto":
        return resolve_device(device)
    found = resolve_device(device) if "torch" in sys.modules or may_accelerate() else "cpu"
    return PLAIN_CPU if found == "cpu" else found


def may_accelerate() -> bool:
    """False only if torch could find no GPU, for lack of a driver or of a build for one."""
    if (spec := find_spec("torch")) is None or spec.origin is None:
        return False
    if sys.platform == "darwin":
        return platform.machine() == "arm64"
    version = Path(spec.origin).with_name("version.py")
    is_for_cpu = version.exists() and "+cpu" in version.read_text()
    return not is_for_cpu and any(os.path.exists(os.path.expandvars(path)) for path in DRIVERS)


def namespace(device: str) -> Any:
    """The library whose arrays live there."""
    if isinstance(device, WithoutTorch):
        return np
    import torch

    return torch


@contextmanager
def computing_on(device: str) -> Iterator[None]:
    """The network is so small that further threads only wait for each other."""
    if isinstance(device, WithoutTorch):
        with one_blas_thread(), np.errstate(all="ignore"):
            yield
    else:
        with one_thread(), without_autocast():
            yield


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
