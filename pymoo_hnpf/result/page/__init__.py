"""The page of `res.to_html`. Python builds its data, and `page.js` only shows and filters it."""

from .document import write
