"""Finds the modules and tensors that a problem holds, and the device that they call for."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from types import SimpleNamespace
from typing import Any

import torch

COLLECTIONS = (list, tuple, set, frozenset, deque)
FOLLOWED = (torch.nn.Module, torch.Tensor, dict, SimpleNamespace, *COLLECTIONS)


@dataclass(frozen=True)
class Holdings:
    modules: list[torch.nn.Module]
    tensors: list[torch.Tensor]  # those outside the modules
    attributes: list[torch.nn.Module]  # the modules that are in no container

    @classmethod
    def of(cls, problem: Any) -> "Holdings":
        found = list(_walk(vars(problem)))
        modules = [value for value in found if isinstance(value, torch.nn.Module)]
        tensors = [value for value in found if isinstance(value, torch.Tensor)]
        attributes = [v for v in vars(problem).values() if isinstance(v, torch.nn.Module)]
        return cls(modules, tensors, attributes)

    def parameters(self) -> Iterator[torch.Tensor]:
        return (parameter for module in self.modules for parameter in module.parameters())

    def buffers(self) -> Iterator[torch.Tensor]:
        return (buffer for module in self.modules for buffer in module.buffers())

    def dtype(self, nested: bool) -> torch.dtype | None:
        """Only parameters decide: a float32 constant is no reason to give up double precision."""
        modules = self.modules if nested else self.attributes
        kinds = (p.dtype for m in modules for p in m.parameters() if p.is_floating_point())
        return next(kinds, None)

    @property
    def device(self) -> str | None:
        """That of the parameters. Else any but the CPU, where indices and scalars often stay."""
        if (first := next(self.parameters(), None)) is not None:
            return str(first.device)
        devices = [str(tensor.device) for tensor in (*self.buffers(), *self.tensors)]
        return min(devices, key=lambda device: device == "cpu", default=None)

    @contextmanager
    def evaluation_mode(self) -> Iterator[None]:
        """Dropout and batch statistics would make a point's value random or depend on others."""
        parts = [part for module in self.modules for part in module.modules()]
        settings = [(part, "training") for part in parts]
        # cuDNN refuses a backward pass through a recurrent layer in evaluation mode.
        is_recurrent = any(isinstance(part, torch.nn.RNNBase) for part in parts)
        with _restoring(settings + [(torch.backends.cudnn, "enabled")] * is_recurrent):
            for module in self.modules:
                module.eval()
            if is_recurrent:
                torch.backends.cudnn.enabled = False
            yield


_lock = threading.Lock()
_borrowed: dict[tuple[int, str], list[Any]] = {}  # Each has a count of users and the first value.


@contextmanager
def _restoring(settings: list[tuple[Any, str]]) -> Iterator[None]:
    """Attributes get their values back when the last thread that uses them leaves."""
    with _lock:
        for owner, name in settings:
            _borrowed.setdefault((id(owner), name), [0, getattr(owner, name)])[0] += 1
    try:
        yield
    finally:
        with _lock:
            for owner, name in settings:
                _borrowed[key := (id(owner), name)][0] -= 1
                if _borrowed[key][0] == 0:
                    setattr(owner, name, _borrowed.pop(key)[1])


def _walk(root: Any) -> Iterator[Any]:
    """Each module, tensor and container once, the least nested first."""
    waiting, seen = deque([root]), {id(root)}
    while waiting:
        yield (value := waiting.popleft())
        members = _members(value)
        # By type first, so that a long list of numbers costs little at each evaluation.
        kinds = {k for k in set(map(type, members)) if issubclass(k, FOLLOWED) or is_dataclass(k)}
        for member in members if kinds else ():
            if type(member) in kinds and id(member) not in seen:
                seen.add(id(member))
                waiting.append(member)


def _members(value: Any) -> Iterable[Any]:
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, SimpleNamespace):
        return vars(value).values()
    if is_dataclass(value):
        return [getattr(value, field.name, None) for field in fields(value)]
    return value if isinstance(value, COLLECTIONS) else ()
