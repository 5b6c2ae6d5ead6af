"""A `Choice` loads as the option that was saved, or the load is refused."""

import cmath
import json
import math
import os
import subprocess
import sys
import threading
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial

import numpy as np
import pytest
from helpers import Made, MadeElementwise, solve
from pymoo.core.variable import Binary, Choice, Integer, Real

from pymoo_hnpf import load_result
from pymoo_hnpf.storage.fingerprints import fingerprint


class Material:
    def __init__(self, density):
        self._density, self.lock, self.itself = density, threading.Lock(), self

    @cached_property
    def weight(self):
        return 9.81 * self._density


class Gauge(Material):
    def __repr__(self):
        return repr(self._density)


@dataclass
class Alloy:
    metals: frozenset


Finish = Enum("Finish", "MATT GLOSS")


def scaled(factor):
    return lambda x: factor * x


def pairs():
    """Two different options of each kind, made anew at each call."""
    return {
        "texts": ["steel", "wood"],
        "types": [1, True],
        "sets": [set("abcdef"), set("abcdeg")],
        "NaN": [float("nan"), math.inf],
        "objects": [Material(1), Material(2)],
        "literal reprs": [Gauge(1), Gauge(2)],
        "dataclasses": [Alloy(frozenset("abcdef")), Alloy(frozenset("abcdeg"))],
        "enumerations": list(Finish),
        "classes": [Material, Gauge],
        "functions": [scaled, pairs],
        "namesakes": [math.sin, cmath.sin],
        "ufuncs": [np.sin, np.cos],
        "lambdas": [lambda x: x + 1, lambda x: x - 1],
        "closures": [scaled(1), scaled(2)],
        "partials": [partial(round, ndigits=1), partial(round, ndigits=2)],
        "long arrays": [np.eye(1, 5000, 2000)[0], np.eye(1, 5000, 2001)[0]],
    }


def declaring(**variables):
    return MadeElementwise(lambda x: [x["t"], 1 - x["t"]], vars=variables)


def choosing(options):
    return declaring(t=Real(bounds=(0, 1)), m=Choice(options=options))


def saved(problem, path, fingerprints=True):
    res = solve(problem, ("n_eval", 24), batch_size=12)
    res.save(path)
    if not fingerprints:
        with np.load(path) as data:
            arrays = dict(data)
        header = json.loads(str(arrays["header"]))
        for entry in header["variables"]:
            del entry["fingerprints"]
        np.savez(path, **arrays | {"header": json.dumps(header)})
    return res


def positions(res, options):
    return [[option is x["m"] for option in options].index(True) for x in res.sample_X]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "front.npz"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", pairs())
def test_equal_options_load_and_any_others_are_refused(kind, path):
    old, new = pairs()[kind], pairs()[kind]
    expected = positions(saved(choosing(old), path), old)
    assert set(expected) == {0, 1}
    assert positions(load_result(path, choosing(new)), new) == expected
    for other in (new[::-1], new[:1], ["first", *new], [new[0], "other"]):
        with pytest.raises(ValueError, match="option.* 'm'"):
            load_result(path, choosing(other))


@pytest.mark.parametrize("fingerprints", [True, False])
def test_an_equal_problem_in_another_process(fingerprints, tmp_path):
    for kind, options in pairs().items():
        saved(choosing(options), tmp_path / f"{kind}.npz", fingerprints)
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "7"}
    subprocess.run([sys.executable, __file__, tmp_path], env=settings, check=True)


@pytest.mark.parametrize("kind", ["texts", "types", "sets", "NaN", "dataclasses", "functions"])
def test_without_fingerprints_the_reprs_are_compared(kind, path):
    saved(choosing(pairs()[kind]), path, fingerprints=False)
    with pytest.raises(ValueError, match="option 0 of 'm'"):
        load_result(path, choosing(pairs()[kind][::-1]))


@pytest.mark.parametrize("kind", ["objects", "long arrays"])
def test_options_that_a_file_cannot_tell_apart_load_with_a_warning(kind, path):
    old, new = pairs()[kind], pairs()[kind]
    expected = positions(saved(choosing(old), path, fingerprints=False), old)
    with pytest.warns(UserWarning, match="order was not checked"):
        assert positions(load_result(path, choosing(new)), new) == expected


def test_an_object_is_not_taken_for_the_literal_that_it_prints_as(path):
    saved(choosing([Gauge(1), Gauge(2)]), path)
    with pytest.raises(ValueError, match=r"load_result\(path, problem\)"):
        load_result(path)
    with pytest.raises(ValueError, match="option 0 of 'm'"):
        load_result(path, choosing([1, 2]))


@pytest.mark.parametrize("options", [np.array([0.5, 2]), np.array(["a", "b"]), [-1j, {1: [b""]}]])
def test_literals_and_numpy_scalars_need_no_problem(options, path):
    res = saved(choosing(options), path)
    assert list(load_result(path).sample_X) == list(res.sample_X)


def test_a_filled_cache_does_not_change_an_option():
    used = Material(1)
    assert used.weight and fingerprint(used) == fingerprint(Material(1))


def test_tensors_are_compared_by_value():
    import torch

    first, same, other = (torch.nn.Parameter(torch.full((2,), v)) for v in (1.0, 1.0, 2.0))
    assert fingerprint(first) == fingerprint(same) != fingerprint(other)


def test_fingerprints_stay_as_saved_files_hold_them():
    assert (
        fingerprint(["a", {1: 0.5}, np.arange(2.0), Material(1), Finish.MATT, scaled])
        == ":2e2b9c1c70740faf"
    )


def test_other_variables_are_refused(path):
    t, n = Real(bounds=(0, 1)), Integer(bounds=(0, 1))
    res = saved(declaring(t=t, n=n), path)
    assert list(load_result(path, declaring(t=Real(bounds=(-1, 2)), n=n)).X) == list(res.X)
    for other in ({"n": n, "t": t}, {"t": t, "k": n}, {"t": t, "n": t}, {"t": t, "n": Binary()}):
        with pytest.raises(ValueError, match="where the problem has the"):
            load_result(path, declaring(**other))
    with pytest.raises(ValueError, match="named vars, but the problem has vtype=float"):
        load_result(path, Made(n_var=2))


def test_another_vtype_is_refused(path):
    saved(Made(), path)
    with pytest.raises(ValueError, match="vtype=float, but the problem has vtype=int"):
        load_result(path, Made(vtype=int))


if __name__ == "__main__":
    for kind, options in pairs().items():
        load_result(os.path.join(sys.argv[1], f"{kind}.npz"), choosing(options))
