"""The task with which a stored study goes on: what the user declares, and what the file recalls."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..engines.engine import Plan
from ..storage import declarations, declared_options
from ..storage.archive import Refused
from ..storage.layout import restore_task
from ..storage.study_file import refusing
from ..storage.study_tables import Stored
from ..task import Candidates, Declared, Names, Space, Task

CONSTRAINED_STUDY = (
    "is a study with known constraints, which a file cannot hold. Pass them again, or pass"
    " known_constraints=[] to go on without."
)
SAME_PROBLEM = (
    "If it is the same problem, carry its evaluations over with evaluated=load_result(path)."
)
GROWN_PROBLEM = (
    'To carry its evaluations over, take table = load_result(path).to_frame("trials"), and pass'
    " evaluated=table.assign({}), with {}."
)
CONTRADICTED = (
    "{} {}, which today's declaration contradicts. Leave that option out to keep the study's,"
    " or repeat its entries beside any new ones."
    " To change it, name another file, and pass it with evaluated=load_result(path)."
)


def stored_task(stored: Stored, plan: Plan, problem_name: str, path: Path) -> Task:
    facts, declared = stored.facts, plan.declared
    with refusing(path):
        space = declarations.with_saved_codes(facts["variables"], plan.space)
        _check_problem(stored, space, plan, problem_name)
        names = Names.of(space, plan.own).restored(facts["names"])
        if declared.candidates is None and facts["candidates"]:
            listed = declared_options.unpacked(facts["candidates"], space.n_var)
            declared = replace(declared, candidates=_Recalled(listed))
    if declared.names:
        names, earlier = Names.of(space, plan.own, declared.names), names
        names.check_against(earlier.as_dict, str(path))
    with refusing(path):
        declared = replace(declared, names=names.as_dict)
        declared = declared_options.recalled(declared, facts["declared"], space, names)
    bare = replace(declared, at_most=None, at_least=None).without_rules(space, plan.own)
    if len(stored.log) and (cause := declared_options.contradiction(facts["declared"], bare)):
        raise ValueError(CONTRADICTED.format(path, cause))
    return declared.task(space, plan.own)


@dataclass(frozen=True)
class _Recalled:
    candidates: Candidates

    def __call__(self, task: Task) -> Candidates:
        return self.candidates


def _check_problem(stored: Stored, space: Space, plan: Plan, name: str) -> None:
    facts, n_var = stored.facts, stored.bounds.shape[1]
    cause = declarations.difference(facts["variables"], n_var, space, may_grow=True)
    if stored.outputs != plan.own:
        cause = "has other numbers of objectives or constraints than the problem"
    if facts["problem"] != name:
        cause = cause or f"is a study of {facts['problem']}, but the problem is a {name}"
    if cause:
        raise Refused(f"{cause}. Name another file. {_remedy(stored, plan)}")
    if facts["known_constraints"] and plan.declared.known is None:
        raise Refused(CONSTRAINED_STUDY)
    declarations.check_points("a trial", stored.log.trials.X, space)


def _remedy(stored: Stored, plan: Plan) -> str:
    """Old rows lack a new output, and the user knows the value that a new variable had."""
    names, saved = Names.of(plan.space, plan.own, plan.declared.names), stored.facts["variables"]
    n_var, keys = stored.bounds.shape[1], names.keys
    if isinstance(saved, str):
        is_new = [j >= n_var for j in range(names.n_var)]
    else:
        is_new = [repr(key) not in [own["name"] for own in saved] for key in keys[: names.n_var]]
    for key, count in plan.own.sizes.items():
        is_new += [i >= stored.outputs.sizes[key] for i in range(count)]
    if not any(is_new) and (n_var, stored.outputs) == (names.n_var, plan.own):
        return SAME_PROBLEM
    cells = [
        f"{str(title)!r}: {'its_old_value' if j < names.n_var else None}"
        for j, title in enumerate(names.titles)
        if is_new[j]
    ]
    return GROWN_PROBLEM.format(f"**{{{', '.join(cells)}}}" * bool(cells), _options(stored))


def _options(stored: Stored) -> str:
    """A table does not bring along what its study has declared."""
    try:
        task = restore_task(stored.facts, stored.outputs, stored.bounds, None)
    except Refused:  # Its options are objects.
        return "the same names= and " + ", ".join(
            f"{name}=" for name in declared_options.REMEMBERED
        )
    declared = declared_options.recalled(
        Declared(), stored.facts["declared"], task.space, task.names
    )
    own = {name: getattr(declared, name) for name in declared_options.REMEMBERED}
    own["at_least"] = own["at_least"] and dict(
        zip(task.names.titles[task.names.n_var :], own["at_least"], strict=False)
    )
    texts = [f"{name}={value!r}" for name, value in own.items() if value]
    return (
        ", ".join([f"names={task.names.as_dict!r}", *texts])
        + " and your candidates=" * task.space.is_listed
    )
