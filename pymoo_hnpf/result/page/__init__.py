"""The page of `res.to_html`. Python builds its data, and its scripts show and filter it."""

from .document import write
