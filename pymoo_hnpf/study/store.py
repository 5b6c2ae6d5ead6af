"""What a run takes from its study's file, and what it leaves there besides the trials."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from sqlite3 import Connection
from typing import Any

import numpy as np

from ..arrays import Array
from ..engines.engine import Inheritance, Plan
from ..evaluation.oracle import Oracle
from ..front.points import Points
from ..result.studies import data_of
from ..storage import declared_options, study_tables
from ..storage.code_prints import are_among, code_print
from ..storage.contents import ResultData
from ..storage.layout import describe_task
from ..storage.study_file import StudyFile, Write, refusing
from ..storage.study_tables import Stored
from ..task import Task
from ..trials import Asked, Cause, History
from ..trials.equalities import fitted_to_equalities
from ..wording import agreeing, counted
from .intake import ONLY_TEACH
from .limits import Limits
from .merging import RESTORED, restore
from .stored_task import stored_task

EARLIER_PRINTS = 64  # A study remembers this many earlier states of the problem's attributes.
RULED_OUT = {
    Cause.OUTSIDE_BOUNDS: "{} [trial|trials] of the study [lies|lie] outside today's bounds, steps"
    " or options.",
    Cause.OFF_REPAIR: "The repair would change {} [trial|trials] of the study.",
}
BARRED = "{} pending [point breaks|points break] the known constraints, and [was|were] withdrawn."
OUTSIDE = "Today's bounds, steps, options or candidates have ruled out {}, now withdrawn."


class StudyStore:
    def __init__(self, path: Path) -> None:
        self.file = StudyFile(path)
        self._finished: tuple[ResultData, float] | None = None  # The number is its budget.
        self.n_untested = 0  # This many first trials could not be repeated after an edit.
        self._repair_print: str | None = None
        self._basis: Any = None  # The task was built for these variables and options of the file.
        self._prints: list[str] = []  # With these, the problem has given the stored values.

    def knows(self, prints: Sequence[str]) -> bool:
        return are_among(prints, self._prints)

    def vouch_for(self, own: Sequence[str]) -> None:
        """Note that the problem with these fingerprints gives the stored values. With none, all
        earlier ones are withdrawn.

        A problem may count its calls, so the next run may find it as this one began or ended.
        """
        earlier = [mark for mark in self._prints if own and mark not in own]
        if set(prints := earlier[-EARLIER_PRINTS:] + list(own)) != set(self._prints):
            self._prints = prints
            self.note({"fingerprints": " ".join(prints)})

    def note(self, facts: dict[str, Any]) -> None:
        self.file.due.append(partial(study_tables.write_facts, facts=facts))

    @contextmanager
    def beside_the_search(self, oracle: Oracle) -> Iterator[None]:
        """The trials that are saved within this block leave the stored result as it is."""
        self.file.keeps_state = True
        try:
            yield
        finally:
            self.file.keeps_state = False
            if self._finished:
                data, budget = self._finished
                self._finished = replace(data, history=History.of(oracle.evidence)), budget

    def finished(self, oracle: Oracle, limits: Limits) -> ResultData | None:
        """The result that the file held, if it was finished and the budget has not grown."""
        if self._finished is None or _has_more_than(self._finished[1], oracle, limits):
            return None
        return self._finished[0]

    def load(self, oracle: Oracle, plan: Plan, limits: Limits) -> Inheritance:
        """Give the oracle the file's log. What the file must learn waits for the next write."""
        stored, name = self.file.read(), oracle.runner.problem.name()
        if stored is None:
            oracle.resume(task := plan.task(), oracle.log)
            facts = describe_task(task) | _settings(task, plan, oracle.log.trials.X)
            facts |= {"problem": name, "repair": self._repair(task)} | _candidates(task)
            self.file.create(task, facts)
            self._basis = describe_task(task)["variables"], facts["declared"]
            return Inheritance()
        facts, front, self._finished, task = stored.facts, stored.front, None, oracle.task
        if is_new := self._basis != (facts["variables"], facts["declared"]):
            task = stored_task(stored, plan, name, self.file.path)
        with refusing(self.file.path):
            stored_names = task.names.restored(facts["names"])
            names = task.names if plan.declared.names else stored_names
        names.check_against(stored_names.as_dict, str(self.file.path))
        is_noisy = task.noisy or bool(facts["noisy"] and plan.finds_noise)
        task = fitted_to_equalities(replace(task, names=names, noisy=is_noisy), stored.log.trials)
        mine, is_same_repair = oracle.log, facts.get("repair") == self._repair(task)
        off_repair = _off_repair(stored, task, is_same_repair)
        oracle.resume(task, stored.log, off_repair)
        self.file.follow(stored)
        self._prints = str(facts.get("fingerprints", "")).split()
        self.n_untested = int(facts.get("untested", 0))
        self.file.incidental = {"repair": self._repair(task)}
        if n_restored := restore(oracle, mine) if len(mine) else 0:
            facts["state"] = "running"
            warnings.warn(
                agreeing(n_restored, RESTORED).format(self.file.path, n_restored), stacklevel=2
            )
        with refusing(self.file.path):
            _judge_anew(oracle, off_repair)
            if list(map(tuple, facts["names"])) != names.saved():
                self.note({"names": names.saved()})
            variables = (
                describe_task(task)["variables"] if task.space.offered else facts["variables"]
            )
            self._basis = variables, declared_options.describe(task)
            if (
                has_changed := stored.bounds[1].tolist() != task.space.upper.tolist()
                and variables != facts["variables"]
            ):
                self.note({"variables": variables})
            if is_new and facts["candidates_checksum"] != declared_options.checksum(
                task.candidates
            ):
                self.note(_candidates(task))
                has_changed = True
            rulings = oracle.evidence.rulings(np.arange(len(oracle.log)))
            if rulings != stored.rulings:
                self.file.due.append(partial(study_tables.write_rulings, rulings=rulings))
            # A front holds only for the task that it was found for.
            holds = np.array_equal(stored.bounds[:2], [task.space.lower, task.space.upper])
            holds &= not has_changed and _rules(task, front.X).items() <= facts.items()
            holds &= Cause.OFF_REPAIR not in dict(rulings.items() ^ stored.rulings.items()).values()
            # An earlier release held equalities to an absolute tolerance alone.
            is_met = replace(stored.outputs, tolerances=()).feasible(front.Y)
            holds &= np.array_equal(is_met, task.added.own.feasible(front.Y))
            if not holds:
                anew = {"state": "running"} | _rules(task, front.X[:0])
                self.file.due.append(partial(_write_front, task, anew, front[:0]))
                return Inheritance()
            certified = front[front.certified].with_added(task.added)
            certified.visited[:] = True
            is_of_use = len(certified) and facts["tol"] <= plan.tol
            inherited = Inheritance(certified if is_of_use else None)
            if "budget" not in facts or not _settings(task, plan, front.X).items() <= facts.items():
                return inherited
            if facts["state"] == "finished":
                oracle.focus(stored.bounds[2])
                self._finished = data_of(stored, oracle.evidence), float(facts["budget"])
            elif len(certified) and not _has_more_than(facts["budget"], oracle, limits):
                return replace(inherited, bookmark=facts)
        return inherited

    def _repair(self, task: Task) -> str | None:
        """Its fingerprint from before it was used."""
        if task.repair and self._repair_print is None:
            self._repair_print = code_print(task.repair.operator)
        return self._repair_print

    def front_writer(self, data: ResultData, plan: Plan, facts: dict[str, Any]) -> Write:
        facts |= {
            "message": data.message,
            "gradient": data.gradient,
            "expected_gain": data.expected_gain,
        }
        facts |= _settings(data.task, plan, data.sets.X)
        return partial(_write_front, data.task, facts, data.front)


def _has_more_than(earlier: float, oracle: Oracle, limits: Limits) -> bool:
    """A run with no budget stops where it sees fit, so any budget with room counts as more."""
    budget = limits.most_evaluations
    return budget > earlier or oracle.budget.n_eval < budget < earlier == np.inf


def _candidates(task: Task) -> dict[str, Any]:
    content = task.candidates and declared_options.packed(task.candidates)
    return {
        "candidates": content,
        "candidates_checksum": declared_options.checksum(task.candidates),
    }


def _off_repair(stored: Stored, task: Task, is_same_repair: bool) -> dict[int, int]:
    """Rulings on the trials that a run has proposed, perhaps before there was this repair."""
    trials = stored.log.trials
    rows = np.flatnonzero(~trials.by_the_user | (trials.asked != Asked.NO))
    if task.repair is None:
        rows = rows[:0]
    elif is_same_repair:
        ruled = [id for id, cause in stored.rulings.items() if cause == Cause.OFF_REPAIR]
        rows = rows[np.isin(trials.id[rows], ruled)]
    else:
        X = stored.log.as_asked(rows)
        is_inside = (task.space.snap(X) == X).all(axis=1)
        rows = rows[is_inside][task.off_repair(X[is_inside])]
        # The user may have changed such a setting to one that the repair allows.
        rows = rows[task.off_repair(trials.X[rows])]
    return dict.fromkeys(trials.id[rows].tolist(), Cause.OFF_REPAIR.value)


def _judge_anew(oracle: Oracle, off_repair: Collection[int]) -> None:
    """Today's task may rule out trials that an earlier one asked for."""
    log, task = oracle.log, oracle.task
    for cause, text in RULED_OUT.items():
        count = (oracle.evidence.objections == cause).sum()
        note = agreeing(count, f"{text} {ONLY_TEACH}").format(count)
        oracle.notes += (note,) * bool(count and note not in oracle.notes)
    rows = log.pending[np.isnan(log.trials.Y[log.pending]).all(axis=1)]  # The others have begun.
    is_off = np.isin(log.trials.id[rows], list(off_repair))
    oracle.withdraw(rows[is_off], Cause.OFF_REPAIR)
    X = log.as_asked(rows := rows[~is_off])
    is_outside = ~task.admits(X)
    oracle.withdraw(rows[is_outside], Cause.OUTSIDE_BOUNDS)
    if is_outside.any():
        oracle.report(OUTSIDE.format(counted(int(is_outside.sum()), "pending point")))
    if task.region and len(rows := rows[~is_outside & ~task.region.known.hold(X)]):
        oracle.withdraw(rows, Cause.BREAKS_KNOWN)
        oracle.report(agreeing(len(rows), BARRED).format(len(rows)))


def _settings(task: Task, plan: Plan, front: Array) -> dict[str, Any]:
    return {"n_points": int(plan.n_points), "tol": float(plan.tol)} | _rules(task, front)


def _rules(task: Task, front: Array) -> dict[str, Any]:
    """What decides which points belong to the front, besides the problem and its bounds."""
    known, caps = task.added.known, task.added.caps_as_given()["at_most"]
    rules = {"noisy": int(task.noisy), "at_most": caps, "declared": declared_options.describe(task)}
    return rules | {"known_constraints": known and known.fingerprint(front)}


def _write_front(task: Task, facts: dict[str, Any], front: Points, db: Connection) -> None:
    study_tables.write_facts(db, facts)
    study_tables.write_front(db, front)
    study_tables.write_bounds(db, task.space)
