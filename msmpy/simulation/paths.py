"""Paths of a Markov process whose rates are constant between given times. States count from 0."""

from typing import NamedTuple

import numpy as np

from lifecourse.compiled import kernel
from lifecourse.errors import InputError
from lifecourse.random import RStream, exp_rand, unif_rand, weighted_index

_MOST_JUMPS = 50_000_000


class Paths(NamedTuple):
    """States and their entry times. Path i is rows ``first[i]`` to ``first[i + 1]``, and opens with its start."""

    first: np.ndarray
    states: np.ndarray
    times: np.ndarray

    def states_at(self, path: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The state of each `path` at the matching time."""
        out = np.empty(len(path), dtype=np.int64)
        _look_up(self.first, self.states, self.times, np.asarray(path, np.int64), np.asarray(times, float), out)
        return out


@kernel
def _look_up(
    first: np.ndarray, states: np.ndarray, entries: np.ndarray, path: np.ndarray, times: np.ndarray, out: np.ndarray
) -> None:
    row = 0
    for i in range(out.size):
        if i == 0 or path[i] != path[i - 1] or times[i] < times[i - 1]:
            row = first[path[i]]
        while row + 1 < first[path[i] + 1] and entries[row + 1] <= times[i]:
            row += 1
        out[i] = states[row]


@kernel
def _run(
    stream: np.ndarray,
    exits: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    piece_times: np.ndarray,
    first_piece: np.ndarray,
    start: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    first: np.ndarray,
    states: np.ndarray,
    times: np.ndarray,
) -> bool:
    """Fill `first`, `states` and `times`; false if they are too short. State r's rates are columns ``exits[r:r+2]``."""
    row = 0
    for path in range(start.size):
        state, time, piece, last_piece = start[path], begin[path], first_piece[path], first_piece[path + 1] - 1
        lag = time - piece_times[piece] if piece <= last_piece else 0.0
        while True:
            if row == states.size:
                return False
            states[row], times[row] = state, time
            row += 1
            if time >= end[path] or exits[state] == exits[state + 1]:
                break
            time -= lag
            hazard = exp_rand(stream)
            while True:
                total = 0.0
                for column in range(exits[state], exits[state + 1]):
                    total += rates[piece, column]
                if piece == last_piece or hazard < total * (piece_times[piece + 1] - time):
                    break
                hazard -= total * (piece_times[piece + 1] - time)
                piece += 1
                time = piece_times[piece]
            time += hazard / total
            if lag != 0:
                time, lag, piece = time + lag, 0.0, first_piece[path]
                while piece < last_piece and piece_times[piece + 1] < time:
                    piece += 1
            if time >= end[path]:
                if weights.size > 1:
                    unif_rand(stream)  # R draws the next state even when it will never be seen.
                break
            for other in range(weights.size):
                weights[other] = 0.0
            for column in range(exits[state], exits[state + 1]):
                weights[targets[column] - (targets[column] > state)] = rates[piece, column]
            other = weighted_index(stream, weights, labels) if weights.size > 1 else 0
            state = other + (other >= state)
        first[path + 1] = row
    return True


def simulate_paths(
    allowed: np.ndarray,
    rates: np.ndarray,
    piece_times: np.ndarray,
    first_piece: np.ndarray,
    start: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    stream: RStream,
) -> Paths:
    """Simulate paths one after another, using the stream as R's ``sim.msm`` does.

    Parameters
    ----------
    allowed : numpy.ndarray
        Boolean (states, states), false on the diagonal. A state with no exit is absorbing.
    rates : numpy.ndarray
        (pieces, transitions), with transitions row by row. From a stack of matrices: ``matrices[:, allowed]``.
    piece_times : numpy.ndarray
        When each piece begins. A path's last piece never ends.
    first_piece : numpy.ndarray
        Path i has pieces ``first_piece[i]`` to ``first_piece[i + 1]``; it needs none if it ends as it begins.
    start, begin, end : numpy.ndarray
        Each path's first state, and its first and last times. `begin` should be the time of its first piece:
        otherwise, as in R, the first stay takes its rates as if it were.
    stream : RStream

    Returns
    -------
    Paths
    """
    if rates.size and not (rates.min() >= 0 and rates.max() < np.inf):
        raise InputError("Some transition rates are infinite or undefined. Check the scale of the covariates.")
    if ((np.diff(first_piece) == 0) & (begin < end)).any() or rates.shape != (len(piece_times), allowed.sum()):
        raise ValueError("Every path needs a piece, and every piece a rate for each transition.")
    indices = [np.append(0, np.cumsum(allowed.sum(axis=1))), np.nonzero(allowed)[1], first_piece, start]
    exits, targets, first_piece, start = (np.array(array, dtype=np.int64) for array in indices)
    rates, piece_times, begin, end = (
        np.require(array, float, ["C", "W"]) for array in (rates, piece_times, begin, end)
    )
    scratch = np.empty(len(allowed) - 1), np.empty(len(allowed) - 1, dtype=np.int64)
    saved, room = stream.state.copy(), 16 * start.size + 256
    while True:
        paths = Paths(np.zeros(start.size + 1, dtype=np.int64), np.empty(room, dtype=np.int64), np.empty(room))
        if _run(stream.state, exits, targets, rates, piece_times, first_piece, start, begin, end, *scratch, *paths):
            return Paths(paths.first, paths.states[: paths.first[-1]], paths.times[: paths.first[-1]])
        if room >= _MOST_JUMPS + start.size:
            raise InputError(
                f"The paths make over {_MOST_JUMPS:,} jumps. Check that rates and times have the same unit."
            )
        stream.state[:], room = saved, min(8 * room, _MOST_JUMPS + start.size)
