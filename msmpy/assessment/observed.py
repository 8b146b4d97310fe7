"""The state that each subject is taken to be in at given times."""

from typing import Any

import numpy as np

from msmpy.model import Model

GONE = -1
"""Not yet seen, or no longer."""


def visit_states(model: Model, estimates: np.ndarray, corrected: bool | None) -> np.ndarray:
    """The state at each observation, from 0: as recorded where that is a state, and otherwise decoded."""
    from msmpy.outputs.decoding import decode

    rows, recorded = model.observations, model.observations.outcomes[:, 0]
    unclear = ((rows.censored >= 0) | np.isnan(recorded)) & ~rows.added
    unclear |= model.hidden is not None and model.hidden.ematrix is None
    states = np.where(unclear | rows.added, 0, recorded).astype(int) - 1
    return np.where(unclear, decode(model, estimates, corrected)[0], states) if unclear.any() else states


def lost_by_r(model: Model) -> np.ndarray:
    """Flags the observations that R counts in no state: with `pci`, it does not decode censored ones."""
    rows = model.observations
    return (rows.censored >= 0) & ~rows.added & (model.periods is not None and model.spec.hmodel is None)


def states_at(
    model: Model, states: np.ndarray, times: np.ndarray, midpoint: bool = False, censtime: Any = np.inf
) -> np.ndarray:
    """By time and subject. The absorbed stay after their last visit, until `censtime`; others are then `GONE`."""
    rows = model.observations
    time, subject, states = (values[~rows.added] for values in (rows.time, rows.subject, states))
    first = np.searchsorted(subject, np.arange(len(rows.ids)))
    last, stays = np.append(first[1:], len(time)) - 1, np.append(model.transitions.absorbing, False)
    found = np.empty((len(times), len(first)), np.int8)
    for place, now in enumerate(times):
        latest = np.maximum(first + np.add.reduceat((time <= now).astype(int), first) - 1, first)
        if midpoint:
            following = np.minimum(latest + 1, last)
            latest = np.where(now > (time[latest] + time[following]) / 2, following, latest)
        present = (time[first] <= now) & ((now <= time[last]) | (stays[states[last]] & (now <= censtime)))
        found[place] = np.where(present, states[latest], GONE)
    return found


def kept_beyond_censtime(model: Model, found: np.ndarray, times: np.ndarray) -> np.ndarray:
    """R checks ``censtime`` only at the first of the increasing `times` after a subject's last visit."""
    rows = model.observations
    first_beyond = np.minimum(np.searchsorted(times, rows.time[rows.last], side="right"), len(times) - 1)
    return np.take_along_axis(found, np.minimum(np.arange(len(times))[:, None], first_beyond), axis=0)


def count_states(found: np.ndarray, states: int) -> np.ndarray:
    """By time and state."""
    return np.array([np.bincount(row[row != GONE], minlength=states) for row in found])
