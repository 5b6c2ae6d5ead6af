"""What a run takes from its study's file, and what it leaves there besides the trials."""

import time
from dataclasses import replace
from functools import partial
from sqlite3 import Connection
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..error_state import muted
from ..evaluation.oracle import Oracle
from ..fill.levels import Fill
from ..front.points import Points
from ..result.studies import data_of, set_aside
from ..storage import declarations
from ..storage import study_tables as tables
from ..storage.archive import Refused
from ..storage.layout import describe_problem
from ..storage.study_file import StudyFile, refusing
from ..task.added import caps_as_given
from ..trials.log import BREAKS_KNOWN, Asked
from .limits import evaluation_budget

if TYPE_CHECKING:
    from .stored import StoredAlgorithm

SET_ASIDE = "{} trials of the study lie outside today's bounds. They are kept, and not used."
NOISY_STUDY = (
    "is a study with noisy=True. Pass that again, or carry its evaluations over to another file"
    " with evaluated=load_result(path)."
)
CONSTRAINED_STUDY = (
    "is a study with known constraints, which a file cannot hold. Pass them again, or pass"
    " known_constraints=[] to go on without."
)
BARRED = "{} pending points break the known constraints, and were withdrawn."
OTHER_PROBLEM = (
    "{}. Name another file. If it is the same problem, carry its evaluations over with"
    " evaluated=load_result(path)."
)


def load(run: "StoredAlgorithm", file: StudyFile) -> None:
    oracle, space, study = run.oracle, run.oracle.space, file.read()
    run.inherited = run.inherited_fill = run._finished = None
    if study is None:
        no_front = oracle.log.trials.X[:0]
        facts = describe_problem(space, oracle.added.own) | _settings(run, no_front)
        facts["names"] = oracle.names.saved()
        facts |= {"problem": run.problem.name(), "state": "running", "n_trials": 0}
        with file.transaction() as db:
            tables.create(db, space, oracle.added.own, facts)
        oracle.log.store = file
        return
    with refusing(file.path):
        _check_problem(run, study)
        if not oracle.names.saved():
            oracle.names = oracle.names.restored(study.facts["names"])
        # A front holds for its bounds, constraints and caps alone, and one of measurements is
        # none of estimates.
        holds = np.array_equal(study.bounds[:2], [space.lower, space.upper])
        holds &= _task(run, study.front.X).items() <= study.facts.items()
        if count := set_aside(study.log, space.lower, space.upper):
            oracle.notes += (SET_ASIDE.format(count),)
        study.log.withdraw(study.log.pending_as(Asked.NO), "its process ended")
        oracle.adopt(study.log)
        oracle.log.store = file
        _withdraw_barred(oracle)
        if holds:
            _inherit(run, study)
    if not holds:
        file.write(oracle.log, partial(_drop_front, run, study.front[:0]))
    if list(map(tuple, study.facts["names"])) != oracle.names.saved():
        file.write(oracle.log, partial(tables.write_facts, facts={"names": oracle.names.saved()}))
    if len(study.log):  # The same seed would otherwise draw the same points again.
        draw = int(run.random_state.integers(2**32))
        run.random_state = np.random.default_rng([draw, len(study.log)])


def _withdraw_barred(oracle: Oracle) -> None:
    """Pending points may have been asked for before a known constraint was added."""
    log = oracle.log
    if oracle.region is None:
        return
    rows = log.pending[~oracle.region.known.hold(log.trials.X[log.pending])]
    if len(rows):
        log.withdraw(rows, BREAKS_KNOWN)
        oracle.report(BARRED.format(len(rows)))


def _check_problem(run: "StoredAlgorithm", study: tables.Study) -> None:
    oracle, name = run.oracle, study.facts["problem"]
    cause = declarations.difference(study.facts["variables"], study.bounds.shape[1], oracle.space)
    if study.outputs != oracle.added.own:
        cause = "has other numbers of objectives or constraints than the problem"
    if name != run.problem.name():
        cause = cause or f"is a study of {name}, but the problem is a {run.problem.name()}"
    if cause:
        raise Refused(OTHER_PROBLEM.format(cause))
    if study.facts["noisy"] and not oracle.noisy:
        raise Refused(NOISY_STUDY)
    if study.facts["known_constraints"] and run.known_constraints is None:
        raise Refused(CONSTRAINED_STUDY)
    declarations.check_points("a trial", study.log.trials.X, oracle.space)


def _inherit(run: "StoredAlgorithm", study: tables.Study) -> None:
    facts = study.facts
    certified = study.front[study.front.certified].with_added(run.oracle.added)
    certified.visited[:] = True
    run.inherited = certified if len(certified) and facts["tol"] <= run.tol else None
    if "budget" not in facts or not _settings(run, study.front.X).items() <= facts.items():
        return
    if facts["state"] == "finished":
        run.oracle.space.focus(study.bounds[2])
        run._finished = data_of(study, run.oracle.space), float(facts["budget"])
    elif facts.get("level") and len(certified) and not run._has_more_than(facts["budget"]):
        goal, count, latticed = (int(facts[name]) for name in ("goal", "level", "latticed"))
        first = Fill.first(goal, study.outputs.n_obj, np.inf)
        run.inherited_fill = replace(first, count=count, coarse=False, latticed=bool(latticed))


def _settings(run: "StoredAlgorithm", front: Array) -> dict[str, Any]:
    return {"n_points": int(run.options.n_points), "tol": float(run.tol)} | _task(run, front)


def _task(run: "StoredAlgorithm", front: Array) -> dict[str, Any]:
    """What decides which points belong to the front, besides the problem."""
    added = run.oracle.added
    return {
        "noisy": int(run.oracle.noisy),
        "at_most": caps_as_given(added.caps),
        "known_constraints": added.known and added.known.fingerprint(front),
    }


@muted()
def write_front(run: "StoredAlgorithm", db: Connection) -> None:
    budget, engine, data = evaluation_budget(run, 0), run.engine, run._data()
    # A limit on time or iterations holds for one run, so what it cut short stays open.
    is_capped, fill = engine.state.used > 0, engine.state.fill
    was_cut = is_capped and (engine.ended_at < np.inf or len(data.sets.notes) > 0)
    is_over = (engine.done and not was_cut) or run.oracle.n_eval >= budget
    facts = {
        "state": "finished" if is_over and run._checked else "stopped",
        "budget": float(budget),
        "message": data.message,
        "gradient": data.gradient,
        "seconds": time.time() - run.start_time,
        "map_seed": engine.map_seed if run.options.classifier else None,
        "goal": int(fill.goal),
        "level": None if fill.coarse or is_capped else int(fill.count),
        "latticed": fill.latticed,
    }
    tables.write_facts(db, facts | _settings(run, data.sets.X))
    tables.write_front(db, data.sets.X, data.sets.Y, data.sets.verdicts)
    tables.write_bounds(db, data.space)


def _drop_front(run: "StoredAlgorithm", none: Points, db: Connection) -> None:
    tables.write_facts(db, {"state": "running"} | _task(run, none.X))
    tables.write_front(db, none.X, none.Y, none)
    tables.write_bounds(db, run.oracle.space)
