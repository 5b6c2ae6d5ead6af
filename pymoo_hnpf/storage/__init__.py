"""The lasting formats, with no pickle: an `.npz` for a result, and SQLite for a study."""
