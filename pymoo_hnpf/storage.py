"""The lasting file format: one `.npz` of plain arrays and a JSON header, with no pickle.

A change to the format raises `VERSION` and keeps reading every earlier one.
"""

import ast
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from .evaluation.outputs import Outputs
from .evaluation.variables import Variables
from .record import Record
from .solution import Solution
from .weak_front.certificate import Verdicts
from .weak_front.classifier import Classifier

FORMAT, VERSION = "pymoo-hnpf result", 1
KINDS = {"Real": Real, "Integer": Integer, "Binary": Binary, "Choice": Choice}
DTYPES = {"float": float, "int": int, "bool": bool}
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, NotImplementedError)


class _Refused(ValueError):
    """A whole file that cannot be opened as asked."""


def write(record: Record, seconds: float | None, path: str | os.PathLike[str]) -> None:
    """Replace `path` in one step, so that a failure leaves any earlier file as it was."""
    solution, variables, classifier = record.solution, record.variables, record.classifier
    header: dict[str, Any] = {
        "gradient": record.gradient,
        "message": record.message,
        "tol": float(record.tol),
        "seconds": seconds,
        "outputs": {name: int(count) for name, count in vars(record.outputs).items()},
        "variables": _describe(variables),
    }
    arrays: dict[str, Any] = {"X": solution.X, "Y": solution.Y, **vars(solution.verdicts)}
    arrays["weak_X"], arrays["weak_F"] = solution.weak
    arrays["sample_X"], arrays["sample_Y"] = solution.sample
    arrays |= {"lower": variables.lower, "upper": variables.upper, "reach": variables.reach}
    if classifier is not None:
        header["classifier"] = {"hidden": classifier.hidden, "history": classifier.history}
        arrays |= {name: getattr(classifier, name) for name in ("mean", "deviation", "parameters")}
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: create the folder {target.parent} first.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            np.savez(file, format=FORMAT, version=VERSION, header=json.dumps(header), **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], problem: Problem | None) -> tuple[Record, float | None]:
    """The record, and the seconds that its run took."""
    with open(path, "rb") as file:
        try:
            if file.read(2) != b"PK":
                raise _Refused("is not a result of pymoo-hnpf. Open a file written by res.save().")
            file.seek(0)
            with np.load(file, allow_pickle=False) as data:
                return _record(data, problem)
        except _Refused as refusal:
            raise ValueError(f"{os.fspath(path)} {refusal}") from None
        except (ValueError, OSError, *DAMAGE) as error:
            raise ValueError(
                f"{os.fspath(path)} is truncated or damaged ({error}). Restore it from a copy, or"
                " save the result again."
            ) from error


def _record(data: Any, problem: Problem | None) -> tuple[Record, float | None]:
    if "format" not in data or str(data["format"]) != FORMAT:
        raise _Refused("is not a result of pymoo-hnpf. Open a file written by res.save().")
    if (version := int(data["version"])) > VERSION:
        raise _Refused(
            f"has format version {version}, newer than the {VERSION} that this release reads."
            " Upgrade pymoo-hnpf."
        )
    header = json.loads(str(data["header"]))
    variables = Variables(problem or _stand_in(header["variables"], data["lower"], data["upper"]))
    if variables.n_var != len(data["lower"]):
        raise _Refused(
            f"holds points of {len(data['lower'])} variables, but the problem has"
            f" {variables.n_var}. Pass the problem that was solved, or none."
        )
    if problem is None:
        variables.focus(data["reach"])
    verdicts = Verdicts(data["status"], data["residual"], data["weights"])
    weak, sample = (data["weak_X"], data["weak_F"]), (data["sample_X"], data["sample_Y"])
    solution = Solution(data["X"], data["Y"], verdicts, weak, sample)
    classifier = None
    if network := header.get("classifier"):
        weights = data["mean"], data["deviation"], data["parameters"]
        classifier = Classifier(
            *weights, tuple(network["hidden"]), "cpu", network["history"], variables
        )
    facts = header["gradient"], header["message"], header["tol"]
    return Record(variables, Outputs(**header["outputs"]), solution, classifier, *facts), header[
        "seconds"
    ]


def _describe(variables: Variables) -> str | list[dict[str, Any]]:
    """The array's element type, or each declared variable with its name and options as literals."""
    if variables.declared is None:
        return variables.dtype.__name__
    return [
        {
            "name": _literal(name),
            "kind": next(kind for kind, cls in KINDS.items() if isinstance(variable, cls)),
            "options": [_literal(option) for option in getattr(variable, "options", ())],
        }
        for name, variable in variables.declared.items()
    ]


def _literal(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)


def _stand_in(description: Any, lower: Any, upper: Any) -> Problem:
    if isinstance(description, str):
        return Problem(n_var=len(lower), xl=lower, xu=upper, vtype=DTYPES[description])
    declared = {}
    for entry, bounds in zip(description, zip(lower, upper, strict=True), strict=True):
        try:
            name, *options = map(ast.literal_eval, [entry["name"], *entry["options"]])
        except (ValueError, SyntaxError):
            raise _Refused(
                f"refers to objects in the variable {entry['name']}, which a file cannot hold. Open"
                " it with load_result(path, problem)."
            ) from None
        declared[name] = Choice(options=options) if options else KINDS[entry["kind"]](bounds=bounds)
    return Problem(vars=declared)
