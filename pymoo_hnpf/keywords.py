"""Refuses keywords and wrappers that belong to other algorithms, and says what to write instead."""

import inspect
from collections.abc import Iterable

from pymoo.core.algorithm import Algorithm
from pymoo.core.meta import Meta

PYMOO_KEYWORDS = set(inspect.signature(Algorithm.__init__).parameters) - {"self", "kwargs"}
_OPERATOR = (
    "leave it out, as the search has its own operators. Declare integers or bits with the"
    " problem's vtype or vars, and pass a Repair as repair="
)
INSTEAD = {
    "pop_size": "write n_points= for the number of points to return",
    "n_offsprings": "write batch_size= for the number of points that are evaluated together",
    "eliminate_duplicates": "leave it out, as the result never holds duplicates",
    "ref_dirs": "write n_points=, as the points are spread evenly without directions",
    "advance_after_initial_infill": "leave it out",
    **dict.fromkeys(("crossover", "mutation", "mating", "selection", "survival"), _OPERATOR),
}
# Other libraries and spellings have these words for HNPF's options.
MEANT = {
    **dict.fromkeys(
        ("directions", "direction", "maximise"), 'maximize=["f1"], with the objectives to raise'
    ),
    **dict.fromkeys(
        ("minimize", "minimise"), "nothing, as objectives are minimised unless maximize= names them"
    ),
    **dict.fromkeys(("step", "grid"), 'steps={"x1": 0.05}'),
    **dict.fromkeys(("logs", "log_scale"), 'log=["x1"]'),
    **dict.fromkeys(("conditions", "conditional"), 'only_if={"degree": {"kernel": ["poly"]}}'),
    "fixed": 'ask(n, fixed={"x1": 40})',
}
# pymoo's wrappers of algorithms work through these hooks of a genetic algorithm.
UNUSED_HOOKS = ("_advance", "_initialize_advance", "_post_advance", "_set_optimum")


def check_keywords(name: str, keywords: Iterable[str]) -> None:
    unknown = [keyword for keyword in keywords if keyword not in PYMOO_KEYWORDS]
    if name in ("HNPF", "minimize()") and (known := [own for own in unknown if own in MEANT]):
        raise TypeError(f"{name} has no keyword {known[0]!r}. For HNPF, write {MEANT[known[0]]}.")
    if strange := [keyword for keyword in unknown if keyword not in INSTEAD]:
        raise TypeError(
            f"{name} got the unknown keyword {strange[0]!r}. See its docstring for its own options;"
            f" pymoo's are repair, {', '.join(sorted(PYMOO_KEYWORDS))}."
        )
    if unknown:
        advice = "".join(f" For {keyword}, {INSTEAD[keyword]}." for keyword in unknown)
        raise TypeError(f"{name} does not take the keywords of a genetic algorithm.{advice}")


def check_wrapper(algorithm: Algorithm) -> None:
    kind = type(algorithm)
    hooks = [hook for hook in UNUSED_HOOKS if getattr(kind, hook) is not getattr(Algorithm, hook)]
    if isinstance(algorithm, Meta) and hooks:
        name = type(algorithm.__object__).__name__
        raise TypeError(
            f"{kind.__name__} cannot wrap {name}: it steers the generations of a genetic algorithm,"
            f" and {name} has none. Pass {name}(...) itself, which handles constraints on its own."
        )
