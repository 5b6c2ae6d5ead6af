"""Problems written in torch, with exact batched Jacobians."""

import re
import warnings
from typing import Any

import numpy as np
import torch
from pymoo.core.problem import Problem

from ..arrays import Array
from ..checks import check_count, check_device, require
from ..classifier.devices import resolve_device, without_autocast
from ..task import Outputs
from .torch_placement import Holdings

DTYPES = (None, torch.float64, torch.float32, torch.float16, torch.bfloat16)
# torch has no exception classes for these failures, so they are known by their wording.
NO_GRADIENTS = re.compile(
    r"requires grad|Inference tensors|modified by an inplace|derivative for|graph leaves"
)
MIXED_TYPES = re.compile(r"dtype|scalar type|input type|have the type|type promot")
NARROW_TYPES = {
    "bfloat16": torch.bfloat16,
    "half|float16": torch.float16,
    "float(?!64)|mixed dtype": torch.float32,
}


class TorchProblem(Problem):
    """A vectorised problem whose `_evaluate(X, out)` takes a tensor and sets tensors.

    Each row of the outputs must depend on its own row of `X` alone. Any pymoo algorithm can solve
    it; HNPF also gets its Jacobians from torch.

    Args:
        device: Where `X` lives. "auto" follows the modules and tensors among the problem's
            attributes, also inside containers, or else takes CUDA, then MPS, then the CPU. Such
            modules are moved to a device that is named.
        dtype: The type of `X`. By default that of a module attribute, or else float64 wherever that
            works.
        chunk_size: The most points evaluated at once, which bounds the memory of the graph.
        **kwargs: pymoo's own, such as `n_var`, `n_obj`, `xl` and `xu`.
    """

    gradient_name = "torch"
    _follows_nested = False  # a module in a container sets the dtype once float64 has failed

    def __init__(
        self,
        *,
        device: Any = "auto",
        dtype: torch.dtype | None = None,
        chunk_size: int = 1024,
        **kwargs: Any,
    ) -> None:
        check_device(device)
        require("dtype", dtype, dtype in DTYPES, "float64, float32, float16 or bfloat16 of torch")
        check_count("chunk_size", chunk_size, 10**9)
        require("elementwise", kwargs.get("elementwise"), not kwargs.get("elementwise"), "False")
        super().__init__(**kwargs)
        self.device = resolve_device(device, double=dtype == torch.float64)
        self.dtype, self.chunk_size = dtype, chunk_size
        self._follows_holdings = device == "auto"
        self._module_dtype: torch.dtype | None = None
        self._check_precision([])

    def _evaluate_vectorized(
        self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any
    ) -> None:
        wanted = [key for key in "FGH" if f"d{key}" in out]
        holdings = Holdings.of(self)
        with torch.inference_mode(False), without_autocast(), holdings.evaluation_mode():
            self._place(holdings)
            parts = np.array_split(X, max(1, -(-len(X) // self.chunk_size)))
            chunks = [self._chunk(part, wanted, args, kwargs) for part in parts]
        # A Jacobian that only some chunks have is left unset.
        keys = [key for key in chunks[0] if all(key in chunk for chunk in chunks)]
        out.update({key: np.concatenate([chunk[key] for chunk in chunks]) for key in keys})

    def _place(self, holdings: Holdings) -> None:
        """Decided at each call, since the user may convert or move a model between two."""
        if self.dtype in (None, self._module_dtype):
            self.dtype = self._module_dtype = holdings.dtype(self._follows_nested)
        if self._follows_holdings:
            self.device = holdings.device or self.device
        moved = [] if self._follows_holdings else holdings.modules
        self._check_precision(moved)
        for module in moved:
            module.to(self.device)

    def _check_precision(self, moved: list[torch.nn.Module]) -> None:
        if not str(self.device).startswith("mps"):
            return
        tensors = [tensor for m in moved for tensor in (*m.parameters(), *m.buffers())]
        if torch.float64 in (self.dtype, *(tensor.dtype for tensor in tensors)):
            raise ValueError(
                "The problem's dtype or one of its modules is float64, which MPS does not have."
                ' Use float32, or keep the problem on device="cpu".'
            )

    def _chunk(self, X: Array, wanted: list[str], args: Any, kwargs: Any) -> dict[str, Array]:
        """A call is repeated only after torch's own errors about gradients or mixed types."""
        x, raw = self._input(X).requires_grad_(bool(wanted)), dict[str, Any]()
        try:
            with torch.set_grad_enabled(bool(wanted)):
                self._evaluate(x.clone(), raw, *args, **kwargs)
                return self._arrays(raw, x, wanted)
        except (RuntimeError, ValueError) as error:
            if wanted and NO_GRADIENTS.search(str(error)):
                out = self._chunk(X, [], args, kwargs)
                _warn("without gradients", error, "Keep to what torch can differentiate.")
                return out
            if self.dtype is not None or _called_for(error) in (None, x.dtype):
                raise
            return self._narrower_chunk(error, X, wanted, args, kwargs)

    def _narrower_chunk(self, error: Exception, *call: Any) -> dict[str, Array]:
        """The function holds tensors of a narrower type, which is kept only if it helps."""
        self.dtype = _called_for(error)
        try:
            out = self._chunk(*call)
        except BaseException:
            self.dtype = None
            raise
        if self.dtype == Holdings.of(self).dtype(nested=True):
            self._follows_nested, self._module_dtype = True, self.dtype
        else:
            _warn(f"in {self.dtype}, as it will be from now on", error, "Pass dtype= to choose.")
        return out

    def _input(self, X: Array) -> torch.Tensor:
        widest = torch.float32 if str(self.device).startswith("mps") else torch.float64
        # Converted before it is moved, so that float64 never reaches MPS.
        return _on_cpu(np.asarray(X, float)).to(self.dtype or widest).to(self.device)

    def _arrays(self, raw: dict[str, Any], x: torch.Tensor, wanted: list[str]) -> dict[str, Array]:
        tensors = {key: _columns(value) for key, value in raw.items() if value is not None}
        out = {key: value.detach().numpy() for key, value in tensors.items()}
        outputs = Outputs.of(self)
        outputs.check(out, len(x))
        for key, count in outputs.counts.items():
            out[key] = out[key].reshape(len(x), count)
            if key in wanted:
                out[f"d{key}"] = _jacobian(tensors[key].reshape(len(x), count), x)
        return out


def _called_for(error: Exception) -> torch.dtype | None:
    """The narrow type that a complaint about mixed types names; None for any other error."""
    text = str(error).lower()
    if not MIXED_TYPES.search(text):
        return None
    return next((dtype for name, dtype in NARROW_TYPES.items() if re.search(name, text)), None)


def _warn(how: str, error: Exception, remedy: str) -> None:
    warnings.warn(f"_evaluate failed ({error}) and was called again {how}. {remedy}", stacklevel=2)


def _on_cpu(value: Any) -> torch.Tensor:
    """A tensor that NumPy can take, as it has no bfloat16, from a tensor or any kind of array."""
    if not isinstance(value, torch.Tensor):
        value = torch.from_numpy(np.array(value, order="C"))  # a copy: writable, forward strides
    return value.cpu().double() if value.is_floating_point() else value.cpu()


def _columns(value: Any) -> torch.Tensor:
    """As in pymoo, a list holds one entry per column."""
    if isinstance(value, list | tuple):
        return torch.column_stack([_on_cpu(column) for column in value])
    return _on_cpu(value)


def _jacobian(values: torch.Tensor, x: torch.Tensor) -> Array:
    """Rows are independent, so one backward pass gives a column's gradient at every point."""
    J = np.zeros((*values.shape, x.shape[1]))
    for i in range(values.shape[1] if values.requires_grad else 0):
        total = values[:, i].sum()
        (gradient,) = torch.autograd.grad(total, x, retain_graph=True, allow_unused=True)
        if gradient is not None:
            J[:, i] = _on_cpu(gradient).numpy()
    return J
