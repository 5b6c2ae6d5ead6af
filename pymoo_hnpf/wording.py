"""Words that agree with their counts."""

import re


def agreeing(count: int, text: str) -> str:
    """The text with each [singular|plural] resolved. Fill in users' own text only afterwards."""
    return re.sub(r"\[([\w ]*)\|([\w ]*)\]", r"\1" if count == 1 else r"\2", text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
