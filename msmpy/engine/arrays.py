"""The flat arrays that the kernel reads and writes."""

from typing import NamedTuple

import numpy as np

from msmpy.engine.lanes import LANES, aligned_zeros, padded

# What a block of steps needs done, as bits.
MOVES = 1  # the chain runs freely for a while
STAYS = 2  # it is known not to move
JUMPS = 4  # some step ends in a jump
OBSERVES = 8  # some step ends with evidence
HAS_CHILDREN = 16  # later steps continue from this block

# How a step ends: at a visit; at an exact time, by a jump or none; or by a jump.
AT_VISIT, AT_EXACT_TIME, BY_JUMP = 0, 1, 2

STIFF = 32.0
"""Expected jumps in an interval beyond which squaring a matrix is cheaper than a series on a vector."""
SERIES_ERROR = 1e-13


def _series_reach() -> np.ndarray:
    """For each number of terms, the largest Poisson mean whose remaining tail is under `SERIES_ERROR`."""
    terms = np.arange(100)[:, None]
    means = np.geomspace(1e-14, 1.25 * STIFF, 1000)
    log_first_omitted = (terms + 1) * np.log(means) - means - np.cumsum(np.log(terms + 1), axis=0)
    fits = (log_first_omitted < np.log(SERIES_ERROR / 2)) & (2 * means < terms + 2)
    return means[fits.sum(axis=1) - 1]


SERIES_REACH = _series_reach()


class Graph(NamedTuple):
    """The allowed transitions.

    The series runs on `carried` states alone: the chance of being absorbed is not needed unless it is ever seen at a
    visit. ``inflow`` and ``outflow`` list the transitions among those states by target and by source, as pairs of
    lane offsets (transition, other state); the pairs of ``carried[i]`` are ``start[i]`` to ``start[i + 1]``.
    """

    states: int
    state_stride: int
    rate_stride: int
    longest_path: int
    source: np.ndarray
    target: np.ndarray
    carried: np.ndarray
    inflow_start: np.ndarray
    inflow: np.ndarray
    outflow_start: np.ndarray
    outflow: np.ndarray


def build_graph(source: np.ndarray, target: np.ndarray, carried: np.ndarray) -> Graph:
    """Index the transitions; `carried` is a flag for each state."""
    states, kept = np.flatnonzero(carried), np.flatnonzero(carried[target])

    def grouped(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = kept[np.argsort(own[kept], kind="stable")]
        start = np.searchsorted(own[edges], np.append(states, len(carried)))
        return start.astype(np.uint32), (LANES * np.column_stack([edges, other[edges]])).astype(np.uint32).ravel()

    longest, ends = 0, carried
    while longest < len(states) - 1 and ends[source[kept]].any():
        longest, ends = longest + 1, np.bincount(target[kept], ends[source[kept]], len(carried)) > 0
    return Graph(
        len(carried),
        padded(len(carried)),
        padded(len(source)),
        longest,
        source.astype(np.uint32),
        target.astype(np.uint32),
        states.astype(np.uint32),
        *grouped(target, source),
        *grouped(source, target),
    )


class Blocks(NamedTuple):
    """Steps in blocks of `LANES`, and blocks in chunks that share nothing.

    ``own``, ``parent`` and ``rates`` are offsets into a chunk's tables, and ``evidence`` into the table of all
    chunks. ``weight`` multiplies the step's log-probability; ``surplus`` is that less its children's weights.
    """

    chunk_blocks: np.ndarray
    chunk_rates: np.ndarray
    chunk_evidence: np.ndarray
    needs: np.ndarray
    own: np.ndarray
    parent: np.ndarray
    rates: np.ndarray
    evidence: np.ndarray
    duration: np.ndarray
    ending: np.ndarray
    weight: np.ndarray
    surplus: np.ndarray


class Workspace(NamedTuple):
    """One thread's memory: a chunk's tables by row, then a block's values by lane. ``d_x`` is the adjoint of x."""

    filtered_table: np.ndarray
    d_filtered_table: np.ndarray
    rate_table: np.ndarray
    d_rate_table: np.ndarray
    rates: np.ndarray
    d_rates: np.ndarray
    scaled_rates: np.ndarray
    exits: np.ndarray
    diagonal: np.ndarray
    before: np.ndarray
    d_before: np.ndarray
    after: np.ndarray
    d_after: np.ndarray
    landed: np.ndarray
    d_landed: np.ndarray
    log_density: np.ndarray
    density: np.ndarray
    filtered: np.ndarray
    elapsed: np.ndarray
    log_scale: np.ndarray
    series: np.ndarray
    d_series: np.ndarray
    matrices: np.ndarray
    involved: np.ndarray


def new_workspace(graph: Graph, steps: int, rate_rows: int) -> Workspace:
    """Memory for chunks of up to this many steps and rows of rates."""
    by_state, by_rate = graph.state_stride * LANES, graph.rate_stride * LANES
    series = (len(SERIES_REACH) + graph.longest_path + 2) * graph.states * LANES
    sizes = (
        [(steps + 1) * graph.state_stride] * 2
        + [rate_rows * graph.rate_stride] * 2
        + [by_rate] * 3
        + [by_state] * 11
        + [LANES] * 2
        + [series] * 2
        + [padded(6 * (graph.states + 1) ** 2), graph.state_stride]
    )
    return Workspace(*np.split(aligned_zeros(sum(sizes)), np.cumsum(sizes[:-1])))
