"""A model's data as the engine's sequences of steps."""

import numpy as np

from msmpy.engine import arrays
from msmpy.engine.arrays import Graph
from msmpy.engine.distinct import ragged_range
from msmpy.engine.packing import NO_EVIDENCE, Steps
from msmpy.likelihood.evidence import Evidence
from msmpy.likelihood.pieces import Pieces
from msmpy.model import Model
from msmpy.model.observations import DEATH, EXACT


def interval_steps(model: Model, pieces: Pieces, evidence: Evidence) -> Steps:
    """A step for each piece. The last piece before an observation ends with its evidence."""
    rows, observation = model.observations, pieces.observation
    before_entry = rows.first[observation]
    arrives = (np.diff(observation, append=-1) != 0) & ~before_entry
    obstype = np.where(before_entry, 0, rows.obstype[observation])
    kind = evidence.of_observation[observation]

    # A row that repeats a death adds nothing, though no second jump is possible.
    absorbed = ~np.isfinite(evidence.fixed[:, ~model.transitions.absorbing]).any(axis=1)
    dies = (obstype == DEATH) & ~absorbed[evidence.of_observation[observation - 1]]
    # A row that pci adds inside an exact interval is no time of a jump.
    exact = (obstype == EXACT) & ~rows.added[observation]
    ending = np.where(arrives, arrays.AT_EXACT_TIME * exact + arrays.BY_JUMP * dies, arrays.AT_VISIT).astype(np.int8)
    return Steps(
        np.ones(len(observation), bool),
        pieces.end - pieces.start,
        obstype == EXACT,
        ending,
        pieces.rates.astype(np.int32),
        np.where(arrives, kind, NO_EVIDENCE).astype(np.int32),
        np.ones(len(observation), bool),
        rows.subject[observation].astype(np.int32),
        observation.astype(np.int32),
    )


def still_steps(
    evidence: np.ndarray, subject: np.ndarray, row: np.ndarray, continues: bool, counted: np.ndarray | bool
) -> Steps:
    """Steps that take no time."""
    size = len(evidence)
    return Steps(
        np.full(size, continues),
        np.zeros(size),
        np.zeros(size, bool),
        np.full(size, arrays.AT_VISIT, np.int8),
        np.zeros(size, np.int32),
        evidence.astype(np.int32),
        np.broadcast_to(counted, size),
        subject.astype(np.int32),
        row.astype(np.int32),
    )


def interleaved(*parts: tuple[Steps, np.ndarray]) -> Steps:
    """Steps in the order of their keys; among equal keys, in the order given."""
    order = np.argsort(np.concatenate([key for _, key in parts]), kind="stable")
    return Steps(*(np.concatenate(fields)[order] for fields in zip(*(steps for steps, _ in parts), strict=True)))


def model_steps(model: Model, pieces: Pieces, evidence: Evidence) -> Steps:
    """One sequence for each subject; or where states are observed, one from each known state to the next."""
    rows, moves = model.observations, interval_steps(model, pieces, evidence)
    if model.hidden is None:
        known = (np.isfinite(evidence.fixed).sum(axis=1) == 1)[evidence.of_observation]
        roots = np.flatnonzero((rows.first | known) & ~rows.last)
        starts = still_steps(evidence.of_observation[roots], rows.subject[roots], roots, False, True)
        return interleaved((moves, moves.row), (starts, roots))

    entering, subjects = np.flatnonzero(rows.first), np.arange(len(rows.ids))
    conditioned = evidence.of_entry != NO_EVIDENCE
    before_entry = rows.first[moves.row]
    moves = moves._replace(counted=~(before_entry & conditioned[moves.subject]))
    moves = moves.take(np.flatnonzero(~before_entry | evidence.carried_from_baseline[moves.subject]))
    limited = np.flatnonzero(conditioned)
    parts = [
        still_steps(evidence.of_start, subjects, entering, False, ~conditioned),
        moves,
        still_steps(evidence.of_entry[limited], limited, entering[limited], True, False),
        still_steps(evidence.of_observation[entering], subjects, entering, True, True),
    ]
    return interleaved(*((steps, steps.row) for steps in parts))


def last_steps(steps: Steps, observations: int) -> np.ndarray:
    """For each observation, the last step that ends with its evidence."""
    return np.searchsorted(steps.row, np.arange(observations), side="right") - 1


def from_each_state(moves: Steps, states: int, first_kind: int) -> Steps:
    """Each interval without its evidence, once from each state; kind ``first_kind + s`` must indicate state s."""
    starts = np.flatnonzero(np.diff(moves.row, prepend=-1))
    lengths = np.repeat(np.diff(starts, append=len(moves.row)), states)
    sequence = np.arange(len(lengths))
    repeated = moves.take(np.repeat(np.repeat(starts, states), lengths) + ragged_range(lengths))
    repeated = repeated._replace(evidence=np.full(len(repeated.row), NO_EVIDENCE, np.int32))
    first = starts[sequence // states]
    roots = still_steps(first_kind + sequence % states, moves.subject[first], moves.row[first], False, True)
    return interleaved((roots, sequence), (repeated, np.repeat(sequence, lengths)))


def graph_for(model: Model, steps: Steps, fixed: np.ndarray) -> Graph:
    """The transitions, leaving out of the series each absorbing state that is never possible at a visit."""
    unobserved = steps.evidence == NO_EVIDENCE
    moved = steps.continues & ((steps.duration > 0) | np.roll(unobserved, 1))
    seen = ~unobserved | ~np.roll(steps.continues, -1)
    kinds = np.bincount(
        steps.evidence[moved & seen & ~steps.stays & (steps.ending == arrays.AT_VISIT)], minlength=len(fixed)
    )
    carried = ~model.transitions.absorbing | np.isfinite(fixed[kinds > 0]).any(axis=0)
    edges = tuple((source - 1, target - 1) for source, target in model.transitions.pairs)
    return Graph(len(carried), edges, tuple(np.flatnonzero(carried).tolist()))
