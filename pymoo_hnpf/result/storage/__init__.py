"""The lasting file format: one `.npz` of plain arrays and a JSON header, with no pickle."""

from .layout import read, write

__all__ = ["read", "write"]
