"""Delayed enrollment, rates that step with time, and the death-rate bias of Williams et al. (2020)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifecourse.arguments import count, number, vector
from lifecourse.errors import InputError, checked_keywords
from msmpy.arguments import state_indices
from msmpy.model.specification import Specification
from msmpy.model.transitions import Transitions

GRID_TOLERANCE = 1e-9
"""A time within this many steps of a cut counts as on it."""


@dataclass(frozen=True, init=False)
class DeathBias:
    """Lower death rates just after enrollment, since the very ill rarely enrol.

    The log rates gain ``min(c + d * k, 0)``, where k counts whole units of time since the first observation.

    Parameters
    ----------
    transitions : sequence of (int, int)
        The transitions affected, such as ``[(1, 4), (2, 4)]``.
    c, d : float
        Starting values, with ``c <= 0`` and ``d >= 0``.
    until : int, optional
        The k from which there is no bias, whatever c and d are.

    Examples
    --------
    >>> DeathBias([(1, 4)], c=-1, d=0.25).transitions
    ((1, 4),)
    """

    transitions: tuple[tuple[int, int], ...]
    c: float
    d: float
    until: int | None

    @checked_keywords
    def __init__(
        self, transitions: Sequence[Sequence[int]], c: float = -0.75, d: float = 0.15, *, until: int | None = None
    ) -> None:
        states = vector("The transitions of death_bias", transitions)
        if not states.size or np.shape(transitions)[-1:] != (2,) or (states % 1).any():
            raise InputError("The transitions of death_bias must be pairs of states, such as [(1, 4), (2, 4)].")
        c, d = number("c of death_bias", c), number("d of death_bias", d)
        if c > 0 or d < 0:
            raise InputError(f"death_bias needs c <= 0 and d >= 0, not c = {c:g} and d = {d:g}.")
        pairs = tuple(dict.fromkeys(map(tuple, states.astype(int).reshape(-1, 2).tolist())))
        vars(self).update(transitions=pairs, c=c, d=d, until=None if until is None else count("until", until))


@dataclass(frozen=True, eq=False)
class Enrollment:
    """The checked keywords. `states` flags each state, and `biased` each transition."""

    baseline_time: float | None
    states: np.ndarray | None
    time_step: float | None
    death_bias: DeathBias | None
    biased: np.ndarray

    @property
    def cuts_intervals(self) -> bool:
        """Whether rates can change between visits."""
        return self.time_step is not None or self.death_bias is not None

    def stepped(self, time: np.ndarray) -> np.ndarray:
        """The time as rate formulas see it."""
        return time if self.time_step is None else np.floor(time / self.time_step + GRID_TOLERANCE) * self.time_step


def read_enrollment(spec: Specification, transitions: Transitions, hidden: bool) -> Enrollment:
    for argument in ("baseline_time", "enrollment_states"):
        if getattr(spec, argument) is not None and not hidden:
            raise InputError(
                f"{argument} needs a hidden model (ematrix or hmodel): "
                "with observed states the likelihood is conditional on the first one."
            )
    baseline = None if spec.baseline_time is None else number("baseline_time", spec.baseline_time)
    step = None if spec.time_step is None else number("time_step", spec.time_step)
    if step is not None and step <= 0:
        raise InputError(f"time_step must be positive, not {step:g}.")
    states = None
    if spec.enrollment_states is not None:
        allowed = state_indices("enrollment_states", spec.enrollment_states, transitions.states)
        if not allowed.size:
            raise InputError("enrollment_states is empty, so nobody could enrol.")
        states = np.isin(np.arange(transitions.states), allowed)
    bias = spec.death_bias
    if bias is not None and not isinstance(bias, DeathBias):
        raise InputError("death_bias must be a DeathBias, such as DeathBias(transitions=[(1, 4)]).")
    pairs = () if bias is None else bias.transitions
    for source, target in (pair for pair in pairs if pair not in transitions.pairs):
        raise InputError(f"death_bias names the transition {source}-{target}, which qmatrix does not allow.")
    return Enrollment(baseline, states, step, bias, np.array([pair in pairs for pair in transitions.pairs]))
