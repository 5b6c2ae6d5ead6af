"""Writes an `.npz` in one step, and reads one without believing what it declares.

`np.load` allocates whatever an array's header asks for and stops reading where that header says,
so it may never reach the checksum.
"""

import io
import math
import os
import stat
import uuid
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from ..arrays import Array, FilePath

# Results are written uncompressed. This admits one that was compressed afterwards, and keeps the
# memory in proportion to the file.
MAX_EXPANSION = 100
# What zipfile and the parsers of NumPy, JSON and Python raise on bad bytes. RuntimeError stands
# for encryption, unknown zip features and deep nesting.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, OverflowError, SyntaxError, TokenError),
)


class Refused(ValueError):
    """A whole file that cannot be opened as asked. The message continues the file's name."""


def expect(holds: Any, otherwise: str) -> None:
    """Report damage."""
    if not holds:
        raise ValueError(otherwise)


class Archive:
    """The arrays of an open file, each checked against its size and its checksum."""

    def __init__(self, file: BinaryIO) -> None:
        self.size = file.seek(0, os.SEEK_END)
        self.zip = zipfile.ZipFile(file)
        self.content_size = total = sum(member.file_size for member in self.zip.infolist())
        expect(total <= MAX_EXPANSION * self.size, f"its {self.size} bytes declare {total}")

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self.zip.namelist()

    def __getitem__(self, name: str) -> Array:
        content = self._content(name)
        shape, fortran, dtype = _declaration(stream := io.BytesIO(content))
        expect(dtype.kind in "fiubcU", f"{name} holds {dtype}")
        declared, held = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
        expect(declared == held and min(shape, default=0) >= 0, f"{name} declares shape {shape}")
        values = np.frombuffer(content, dtype, offset=stream.tell())
        return values.reshape(shape, order="F" if fortran else "C").astype(dtype.newbyteorder("="))

    def array(self, name: str, shape: tuple[int | None, ...], integers: Any = False) -> Array:
        """Of float64, or of `integers` if those are allowed. None stands for any length."""
        array = self[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        expect(fits, f"{name} has shape {array.shape}, which disagrees with the rest")
        exact = array.dtype == float or (integers and array.dtype.kind in "iu")
        expect(exact, f"{name} holds {array.dtype}")
        return array

    def text(self, name: str) -> str:
        array = self[name]
        expect(array.dtype.kind == "U" and array.ndim == 0, f"{name} is not a text")
        return array.tobytes().decode("utf-32")

    def _content(self, name: str) -> bytes:
        expect(self.zip.namelist().count(f"{name}.npy") == 1, f"{name} is missing or repeated")
        entry = self.zip.getinfo(f"{name}.npy")
        # zipfile puts no limit on the output of the other methods.
        bounded = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        expect(bounded, f"{name} is compressed by an unsupported method")
        with self.zip.open(entry) as member:
            content = member.read(entry.file_size)  # the last byte sets off the checksum
        expect(len(content) == entry.file_size, f"{name} ends early")
        return content


def _declaration(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    expect(np.lib.format.read_magic(stream) == (1, 0), "an array has an unknown version")
    try:
        return np.lib.format.read_array_header_1_0(stream)
    except MemoryError:  # how Python's parser reports deep nesting
        raise ValueError("an array's header is nested too deeply") from None


def replace_file(path: FilePath, arrays: dict[str, Any]) -> None:
    """Replace `path` in one step, so that a failure leaves any earlier file as it was."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: create the folder {target.parent} first.")
    earlier = target.stat() if target.exists() else None
    # Private until it has the earlier file's permissions; a first file follows the umask.
    mode = 0o600 if earlier else 0o666
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        if earlier:
            _inherit_access(temporary, earlier)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _inherit_access(path: Path, earlier: os.stat_result) -> None:
    """A mode means the same only with the same group and owner, so keep those where allowed."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, earlier.st_gid)
            os.chown(path, earlier.st_uid, -1)
    if path.stat().st_mode != earlier.st_mode:  # a file system without modes may refuse chmod
        path.chmod(stat.S_IMODE(earlier.st_mode))
