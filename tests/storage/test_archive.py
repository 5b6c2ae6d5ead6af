"""A damaged file raises ValueError, in little memory, and never loads other data."""

import io
import json
import struct
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

from pymoo_hnpf import load_result

WHOLE = Path(__file__).parent / "data" / "version1.npz"
with np.load(WHOLE) as data:
    ARRAYS = dict(data)
HEADER = json.loads(str(ARRAYS["header"]))


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def declaring(shape):
    text = f"{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}}}".encode()
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text


def rewritten(path, changes, method=zipfile.ZIP_STORED):
    """With right checksums. A change is an array, a member's bytes, or None to leave it out."""
    with zipfile.ZipFile(path, "w", method) as file:
        for name, value in (ARRAYS | changes).items():
            if value is not None:
                file.writestr(f"{name}.npy", value if isinstance(value, bytes) else npy(value))
    return path


def header(**changes):
    return {"header": json.dumps(HEADER | changes)}


def last_variable(**changes):
    return header(variables=[*HEADER["variables"][:-1], HEADER["variables"][-1] | changes])


def with_option(name, index):
    points = ARRAYS[name].copy()
    points[0, -1] = index
    return {name: points}


def contents(path):
    res = load_result(path)
    fields = (res.X, res.F, res.G, res.residual, res.weights, res.weak_F, res.sample_F)
    return [A.tolist() for A in (*fields, res.classifier.parameters)], res.message


def assert_damaged(path):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="damaged"):
            load_result(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


FAULTS = {
    **{f"no {name}": {name: None} for name in ARRAYS if name != "format"},
    **{f"short {name}": {name: A[:-1]} for name, A in ARRAYS.items() if A.ndim},
    **{f"narrow {name}": {name: A[:, :-1]} for name, A in ARRAYS.items() if A.ndim == 2},
    **{f"X as {t}": {"X": ARRAYS["X"].astype(t)} for t in ("f4", "i8", "c16", "U9", "O")},
    **{f"option {i}": with_option("X", i) for i in (-1, 3, 0.5, np.nan, np.inf)},
    "weak option": with_option("weak_X", -1),
    "sample option": with_option("sample_X", 3),
    "huge array": {"X": declaring((10**14, 4))},
    "large array": {"X": declaring((10**7, 4))},
    "negative shape": {"X": declaring((-1, -4)) + bytes(32)},
    "nested shape": {"X": declaring("-" * 9000 + "1")},
    "unclosed shape": {"X": declaring("((")},
    "bytes left over": {"X": npy(ARRAYS["X"]) + bytes(8)},
    "unknown status": {"status": ARRAYS["status"] + 99},
    "crossed bounds": {"lower": ARRAYS["upper"] + 1},
    "no reach": {"reach": ARRAYS["reach"] * np.nan},
    "version 0": {"version": 0},
    "version NaN": {"version": np.nan},
    "deep JSON": {"header": "[" * 50_000},
    "JSON list": {"header": "[]"},
    "many constraints": header(outputs={"n_obj": 2, "n_ieq": 10**12, "n_eq": 0}),
    "negative count": header(outputs={"n_obj": 2, "n_ieq": 2, "n_eq": -1}),
    "float count": header(outputs={"n_obj": 2.0, "n_ieq": 1, "n_eq": 0}),
    "wide layers": header(classifier=HEADER["classifier"] | {"hidden": [10**7] * 3}),
    "no losses": header(classifier=HEADER["classifier"] | {"history": {}}),
    "no layers": header(classifier=None),
    "text for tol": header(tol="small"),
    "unknown vtype": header(variables="complex"),
    "unknown kind": last_variable(kind="Permutation"),
    "lost option": last_variable(options=["'a'", "(1, 2)"]),
    "repeated name": last_variable(name="'t'"),
    "lost fingerprints": last_variable(fingerprints=[]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_parts_that_disagree(fault, tmp_path):
    assert_damaged(rewritten(tmp_path / "front.npz", FAULTS[fault]))


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_another_layout_of_the_same_values_opens(method, tmp_path):
    changes = {"X": np.asfortranarray(ARRAYS["X"]), "Y": ARRAYS["Y"].astype(">f8")}
    assert contents(rewritten(tmp_path / "front.npz", changes, method)) == contents(WHOLE)


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
@pytest.mark.parametrize("understated", [False, True])
def test_a_decompression_bomb(method, understated, tmp_path):
    path = rewritten(tmp_path / "front.npz", {"X": None})
    with zipfile.ZipFile(path, "a", method) as file:
        file.writestr("X.npy", npy(np.zeros((10**6, 4))))
        if understated:
            file.getinfo("X.npy").file_size = 1000
    assert_damaged(path)


def test_a_flipped_bit_is_refused_or_changes_nothing(tmp_path):
    whole, expected, refusals = WHOLE.read_bytes(), contents(WHOLE), 0
    start, directory = whole.index(b"sample_X.npy"), whole.index(b"PK\x01\x02")
    places = [*range(start - 30, start + 170), *range(directory, len(whole), 3)]
    for place in (*places, *range(0, directory, 97)):
        flipped = bytearray(whole)
        flipped[place] ^= 1 << place % 8
        (path := tmp_path / "front.npz").write_bytes(flipped)
        try:
            assert contents(path) == expected
        except ValueError as error:
            assert str(error).startswith(str(path))
            refusals += 1
    assert refusals > len(places) / 2
