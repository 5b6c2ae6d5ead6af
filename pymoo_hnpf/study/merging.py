"""Gives a study's file back what it has lost, as when an older copy of it was put back."""

from collections import Counter

import numpy as np

from ..arrays import Array
from ..evaluation.oracle import Oracle
from ..trials.log import TrialLog, Trials
from ..trials.twins import keys_of

RESTORED = (
    "{} lacked {} [trial or result|trials or results] that this study has, as when an older copy is"
    " put back. [It was|They were] added. Ids may have changed, so export any plan again."
)


def restore(oracle: Oracle, mine: TrialLog) -> int:
    """Add to the oracle's log every version of a trial that only `mine` has, and count the trials.

    A trial is known by its first settings and the moment at which it was opened, since two copies
    of a file may have given one id to different trials.
    """
    log, own = oracle.log, mine.trials
    names, theirs = (_names(each) for each in (mine, log))
    id_of = dict(zip(theirs, log.trials.id.tolist(), strict=True))
    new = np.flatnonzero([name not in id_of for name in names])
    rows = oracle.open(mine.as_asked(new), own.origin[new], own.asked[new], own.submitted[new])
    id_of |= dict(zip([names[i] for i in new], log.trials.id[rows].tolist(), strict=True))
    ids = np.array([id_of[name] for name in names], dtype=int)
    held = Trials.join([log.trials, *(each.trials for each in log.replaced)])
    known = set(_versions(held, held.id))
    restored = set(ids[new].tolist())
    for versions, reasons in [*mine.replaced, (own, own.reasons(mine.notes))]:
        is_held = np.isin(versions.id, own.id)
        versions, notes = versions[is_held], np.array(reasons, dtype=object)[is_held]
        their_ids = ids[mine.rows_of(versions.id)]
        is_lost = np.array([key not in known for key in _versions(versions, their_ids)], dtype=bool)
        is_lost &= np.isin(their_ids, log.trials.id)
        for i in np.flatnonzero(is_lost):
            one, row = versions[[i]], log.rows_of(their_ids[[i]])
            # That a trial was still out, or was given up, is no news beside its results.
            if one.finished[0] or not (log.trials.state[row] or log.trials.finished[row]):
                facts = {name: getattr(one, name) for name in ("X", "cause", "origin", "sheet")}
                facts |= {"Y": one.Y} if one.finished[0] else {}
                facts |= {"notes": [notes[i] or ""], "further": [mine.further.get(one.id[0]) or {}]}
                oracle.enter(row, one.state, one.n_eval > 0, **facts)
                restored |= {int(their_ids[i])} if one.finished[0] else set()
    oracle.evidence.review()
    return len(restored)


def _names(log: TrialLog) -> list[tuple[bytes, int]]:
    """Replicates that were opened together are told apart by their order."""
    names, seen = [], Counter[bytes]()
    for key in keys_of(np.c_[log.as_asked(np.arange(len(log))), log.trials.submitted]):
        seen[key] += 1
        names.append((key, seen[key]))
    return names


def _versions(trials: Trials, ids: Array) -> list[bytes]:
    return keys_of(np.c_[ids, trials.state, trials.X, np.nan_to_num(trials.Y), np.isnan(trials.Y)])
