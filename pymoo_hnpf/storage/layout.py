"""Which arrays and header entries hold a result, and how they must agree with each other.

A change to the format raises `VERSION` and keeps reading every earlier one.
"""

import json
import os
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array, FilePath
from ..classifier.devices import PLAIN_CPU
from ..classifier.mapping import FrontMap
from ..classifier.network import Classifier, layer_shapes
from ..derivatives.selection import NO_GRADIENT
from ..front.points import PointSets
from ..optimality.certificate import Status, Verdicts
from ..task import MAX_OBJECTIVES, Declared, Names, Outputs, Space, Task
from ..trials import Evaluations, History
from ..trials.equalities import fitted_to_equalities
from . import declarations, declared_options, histories
from .archive import DAMAGE, Archive, Refused, expect, replace_file
from .contents import ResultData

FORMAT, VERSION = "pymoo-hnpf result", 4
FOREIGN = "is not a result of pymoo-hnpf. Open a file written by res.save() or storage=."
NETWORK = ("mean", "deviation", "parameters")
COUNTS = "n_obj", "n_ieq", "n_eq"
NUMBER = (int, float)
FACTS = {"gradient": (str,), "message": (str,), "tol": NUMBER, "seconds": (*NUMBER, type(None))}
# Arrays without rows agree with any count of outputs, so a file with no point may state only this
# many: a hundred times the most that have been measured, and under a megabyte for a row of them.
MOST_OUTPUTS_WITHOUT_POINTS = 100_000
UNDECLARED = {"names": (), "at_most": None, "known_constraints": False}  # before version 3
BYTES_PER_VALUE = np.dtype(float).itemsize


def write(data: ResultData, seconds: float | None, path: FilePath) -> None:
    sets, space, classifier = data.sets, data.task.space, data.classifier
    header = {"gradient": data.gradient, "message": data.message} | describe_task(data.task)
    header |= {"tol": float(data.tol), "seconds": seconds, "guarded": data.is_guarded}
    header |= {"expected_gain": data.expected_gain}
    arrays: dict[str, Any] = {"X": sets.X, "Y": sets.Y, **vars(sets.verdicts)}
    arrays["bound_prices"] = sets.verdicts.bound_multipliers(space.n_var)
    arrays["weak_X"], arrays["weak_F"] = sets.weak
    arrays["sample_X"], arrays["sample_Y"] = sets.sample
    header["trials"], trials = histories.packed(data.history, path)
    arrays |= trials
    arrays |= {"lower": space.lower, "upper": space.upper, "reach": space.reach}
    if isinstance(classifier, FrontMap):
        header["map_seed"] = classifier.seed
    if classifier is not None and getattr(classifier, "is_fitted", True):
        hidden = [int(width) for width in classifier.hidden]
        header["classifier"] = {"hidden": hidden, "history": classifier.history}
        arrays |= {name: getattr(classifier, name) for name in NETWORK}
    label = {"format": FORMAT, "version": VERSION, "header": json.dumps(header)}
    replace_file(path, label | arrays)


def read(path: FilePath, problem: Problem | None) -> tuple[ResultData, float | None]:
    """The data, and the seconds that its run took."""
    given = None if problem is None else Space.of(problem)  # Its errors are not the file's.
    with open(path, "rb") as file:
        try:
            archive = _open(file)
            header = json.loads(archive.text("header"))
            return _data(archive, header, given), header["seconds"]
        except Refused as refusal:
            raise ValueError(f"{os.fspath(path)} {refusal}") from None
        except DAMAGE as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{os.fspath(path)} is truncated or damaged ({cause}). Restore it from a copy, or"
                " save the result again."
            ) from error


def _open(file: BinaryIO) -> Archive:
    if file.read(2) != b"PK":
        raise Refused(FOREIGN)
    archive = Archive(file)
    if "format" not in archive or archive.text("format") != FORMAT:
        raise Refused(FOREIGN)
    version = archive.array("version", (), integers=True).item()
    expect(isinstance(version, int) and version >= 1, f"its version is {version}")
    if version > VERSION:
        raise Refused(
            f"has format version {version}, newer than the {VERSION} that this release reads."
            " Upgrade pymoo-hnpf."
        )
    return archive


def _data(archive: Archive, header: Any, given: Space | None) -> ResultData:
    for name, types in FACTS.items():
        expect(type(header[name]) in types, f"its {name} has the wrong type")
    outputs = checked_outputs(header["outputs"], archive.content_size)
    lower = archive.array("lower", (None,))
    upper, reach = (archive.array(name, lower.shape) for name in ("upper", "reach"))
    declared = (UNDECLARED if archive["version"] < 3 else {}) | header
    declared["noisy"] = header["gradient"] == NO_GRADIENT
    task = restore_task(declared, outputs, np.array([lower, upper, reach]), given)
    space, sets = task.space, _sets(archive, task.space, outputs)
    network = _classifier(archive, header.get("classifier"), space)
    if (front_map := _map(header, sets, space)) and network:
        front_map.fitted = network
    classifier = front_map or network
    facts = header["gradient"], header["message"], header["tol"]
    evaluations = _evaluations(archive, sets, space)
    if archive["version"] < 3:
        expect("trials_id" not in archive, "its version disagrees with its arrays")
        return ResultData(task, sets, classifier, *facts, History.listing(evaluations))
    history = histories.unpacked(archive, header["trials"], space, evaluations)
    if archive["version"] > 3:  # Earlier fronts were held to the absolute tolerance alone.
        task = fitted_to_equalities(task, history.trials)
    gain = None if header.get("expected_gain") is None else float(header["expected_gain"])
    return ResultData(
        task, sets, classifier, *facts, history, header.get("guarded") is not False, gain
    )


def describe_task(task: Task) -> dict[str, Any]:
    """What both kinds of file hold of it, besides the bounds."""
    return {
        "outputs": {name: int(getattr(task.added.own, name)) for name in COUNTS},
        "variables": declarations.describe(task.space),
        "implied_vtype": task.space.has_implied_vtype,
        "overrules_vtype": task.space.overrules_vtype,
        "names": task.names.saved(),
        "at_most": task.added.caps_as_given()["at_most"],
        "declared": declared_options.describe(task),
        "known_constraints": task.region is not None or task.lacks_known,
    }


def checked_outputs(counts: Any, file_size: int) -> Outputs:
    outputs = Outputs(**counts)
    expect(set(counts) == set(COUNTS), "its counts of outputs are malformed")
    expect(_are_counts(counts.values(), 0), "its counts of outputs are impossible")
    expect(1 <= outputs.n_obj <= MAX_OBJECTIVES, f"it has {outputs.n_obj} objectives")
    most = max(MOST_OUTPUTS_WITHOUT_POINTS, file_size // BYTES_PER_VALUE)
    expect(outputs.size <= most, f"it states {outputs.size} outputs, more than it holds")
    return outputs


def restore_task(saved: Any, outputs: Outputs, bounds: Array, given: Space | None) -> Task:
    """`bounds` has the lower ones, the upper ones and the reach."""
    (lower, upper, reach), kind = bounds, saved["variables"]
    expect((lower <= upper).all() and (reach > 0).all(), "its bounds are impossible")
    # The run may have had its integers or bits from a sampling or a repair.
    is_real = given is not None and given.declared is None and given.dtype is float
    is_implied = is_real and kind in ("int", "bool")
    if given and is_implied:
        given = Space.of_arrays(given.lower, given.upper, declarations.DTYPES[kind])
    options = saved.get("declared", {})
    space = replace(
        declarations.restore(kind, lower, upper, given, options),
        reach=reach,
        has_implied_vtype=is_implied or saved.get("implied_vtype") is True,
        overrules_vtype=saved.get("overrules_vtype") is True,
        is_listed=options.get("listed") is True,
    )
    names = Names.of(space, outputs)
    declared = Declared(at_most=saved["at_most"], noisy=bool(saved["noisy"]))
    task = declared_options.recalled(declared, options, space, names).task(space, outputs)
    names = names.restored(saved["names"])
    return replace(task, names=names, lacks_known=bool(saved["known_constraints"]))


def _sets(archive: Archive, space: Space, outputs: Outputs) -> PointSets:
    def pair(points: str, values: str, width: int) -> tuple[Array, Array]:
        X = archive.array(points, (None, space.n_var), integers=space.discrete.all())
        declarations.check_points(points, X, space)
        return X.astype(float, copy=False), archive.array(values, (len(X), width))

    X, Y = pair("X", "Y", outputs.size)
    status = archive.array("status", (len(X),), integers=True)
    expect(np.isin(status, list(Status)).all(), "status holds an unknown value")
    residual = archive.array("residual", (len(X),))
    weights = archive.array("weights", (len(X), outputs.n_obj))
    multipliers = Verdicts.unchecked(len(X), outputs.n_obj, outputs.size).multipliers
    if archive["version"] >= 3:
        multipliers = archive.array("multipliers", multipliers.shape)
    of_bounds = archive.array("bound_prices", X.shape) if "bound_prices" in archive else X[:, :0]
    verdicts = Verdicts.of(status, residual, weights, multipliers, of_bounds)
    weak = pair("weak_X", "weak_F", outputs.n_obj)
    return PointSets(X, Y, verdicts, weak, pair("sample_X", "sample_Y", outputs.size))


def _evaluations(archive: Archive, sets: PointSets, space: Space) -> Evaluations:
    """Version 1 kept no more of them than its first sample and its front."""
    if archive["version"] == 1:
        expect("evaluated_X" not in archive, "its version disagrees with its arrays")
        return Evaluations(*sets.sample, np.zeros(len(sets.sample[0]), dtype=int))
    X = archive.array("evaluated_X", (None, space.n_var))
    declarations.check_points("evaluated_X", X, space)
    Y = archive.array("evaluated_Y", (len(X), sets.Y.shape[1]))
    return Evaluations(X, Y, archive.array("evaluated_order", (len(X),), integers=True))


def _map(header: Any, sets: PointSets, space: Space) -> FrontMap | None:
    if (seed := header.get("map_seed")) is None:
        return None
    expect(type(seed) is int and seed >= 0 and len(sets.X), "its map's seed is impossible")
    return FrontMap(space, sets.X, PLAIN_CPU, seed)


def _classifier(archive: Archive, network: Any, space: Space) -> Classifier | None:
    if network is None:
        expect(not any(name in archive for name in NETWORK), "its classifier has no layers")
        return None
    hidden, history = tuple(network["hidden"]), network["history"]
    expect(_are_counts(hidden, 1), "its classifier's layers are impossible")
    for losses in (history["train"], history["validation"]):
        numbers = isinstance(losses, list) and all(type(loss) in NUMBER for loss in losses)
        expect(numbers, "its classifier's losses are not numbers")
    mean, deviation = (archive.array(name, (space.n_var,)) for name in ("mean", "deviation"))
    size = sum((a + 1) * b for a, b in layer_shapes(space.n_var, hidden))
    parameters = archive.array("parameters", (size,))
    return Classifier(mean, deviation, parameters, hidden, PLAIN_CPU, history, space)


def _are_counts(values: Any, least: int) -> bool:
    return all(type(value) is int and least <= value for value in values)
