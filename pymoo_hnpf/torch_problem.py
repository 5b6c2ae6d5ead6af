"""Problems written in torch, with exact batched Jacobians."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from pymoo.core.problem import Problem

from .arrays import Array
from .evaluation.outputs import Outputs
from .options import check_count, check_device, require
from .weak_front.devices import resolve_device


class TorchProblem(Problem):
    """A vectorised problem whose `_evaluate(X, out)` takes a tensor and sets tensors.

    Each row of the outputs must depend on its own row of `X` alone. Any pymoo algorithm can solve
    it; HNPF also gets its Jacobians from torch.

    Parameters
    ----------
    device
        Where `X` lives. "auto" follows an `nn.Module` among the problem's attributes, or else takes
        CUDA, then MPS, then the CPU. Such modules are moved to a device that is named.
    dtype
        The type of `X`. By default that of such a module, or else float64 wherever that works.
    chunk_size
        The most points evaluated at once, which bounds the memory of the graph.
    **kwargs
        pymoo's own, such as `n_var`, `n_obj`, `xl` and `xu`.
    """

    gradient_name = "torch"

    def __init__(
        self,
        *,
        device: Any = "auto",
        dtype: torch.dtype | None = None,
        chunk_size: int = 1024,
        **kwargs: Any,
    ) -> None:
        check_device(device)
        require(
            "dtype",
            dtype,
            dtype in (None, torch.float32, torch.float64),
            "float32 or float64 of torch",
        )
        check_count("chunk_size", chunk_size, 10**9)
        require("elementwise", kwargs.get("elementwise"), not kwargs.get("elementwise"), "False")
        super().__init__(**kwargs)
        self.device, self.dtype, self.chunk_size = resolve_device(device), dtype, chunk_size
        self._follows_module = device == "auto"

    def _evaluate_vectorized(
        self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any
    ) -> None:
        wanted = [key for key in "FGH" if f"d{key}" in out]
        with (
            torch.inference_mode(False),
            torch.set_grad_enabled(bool(wanted)),
            self._modules_ready(),
        ):
            parts = np.array_split(X, max(1, -(-len(X) // self.chunk_size)))
            chunks = [self._chunk(part, wanted, args, kwargs) for part in parts]
        out.update({key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]})

    @contextmanager
    def _modules_ready(self) -> Iterator[None]:
        """Dropout and batch statistics would make a point's value random or depend on others."""
        modules = [value for value in vars(self).values() if isinstance(value, torch.nn.Module)]
        first = next((p for module in modules for p in module.parameters()), None)
        if first is not None:
            self.dtype = self.dtype or first.dtype
            self.device = str(first.device) if self._follows_module else self.device
        modes = [(part, part.training) for module in modules for part in module.modules()]
        try:
            for module in modules:
                module.to(self.device).eval()
            yield
        finally:
            for part, training in modes:
                part.training = training

    def _chunk(self, X: Array, wanted: list[str], args: Any, kwargs: Any) -> dict[str, Array]:
        dtype = self.dtype or (torch.float32 if self.device.startswith("mps") else torch.float64)
        x = torch.tensor(
            np.asarray(X, float), dtype=dtype, device=self.device, requires_grad=bool(wanted)
        )
        raw: dict[str, Any] = {}
        try:
            self._evaluate(x.clone(), raw, *args, **kwargs)
        except RuntimeError as error:
            if wanted and "requires grad" in str(error):  # it leaves torch, so has no gradients
                return self._chunk(X, [], args, kwargs)
            if self.dtype is not None or "float" not in str(error).lower():
                raise
            self.dtype = torch.float32  # the function holds single-precision tensors of its own
            return self._chunk(X, wanted, args, kwargs)
        tensors = {key: _columns(value) for key, value in raw.items()}
        out = {key: value.detach().cpu().numpy() for key, value in tensors.items()}
        Outputs.of(self).check(out, len(X))
        out |= {key: out[key].reshape(len(X), -1) for key in set("FGH") & set(out)}
        for key in set(wanted) & set(tensors):
            out[f"d{key}"] = _jacobian(tensors[key].reshape(len(X), -1), x)
        return out


def _columns(value: Any) -> torch.Tensor:
    """As in pymoo, a list holds one entry per column."""
    if isinstance(value, list | tuple):
        return torch.column_stack([torch.as_tensor(column) for column in value])
    return torch.as_tensor(value)


def _jacobian(values: torch.Tensor, x: torch.Tensor) -> Array:
    """Rows are independent, so one backward pass gives a column's gradient at every point."""
    J = np.zeros((*values.shape, x.shape[1]))
    for i in range(values.shape[1] if values.requires_grad else 0):
        (gradient,) = torch.autograd.grad(
            values[:, i].sum(), x, retain_graph=True, allow_unused=True
        )
        if gradient is not None:
            J[:, i] = gradient.cpu().numpy()
    return J
