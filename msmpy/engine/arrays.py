"""The flat arrays that the kernel reads and writes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msmpy.engine.lanes import padded

# What a block of steps needs done, as bits.
STAYS = 1  # the chain is known not to move during the step
JUMPS = 2  # some step ends in a jump
OBSERVES = 4  # some step ends with evidence
HAS_CHILDREN = 8  # later steps continue from this block

# What one visit to a block is for, as further bits.
FORWARD = 16  # write the steps' terms
BACKWARD = 32  # pass adjoints back; otherwise keep the distributions for the children
STIFF_FORWARD = 64  # the stiff lanes have been moved
STIFF_BACKWARD = 128  # and their adjoints too

# How a step ends: at a visit; at an exact time, by a jump or none; or by a jump.
AT_VISIT, AT_EXACT_TIME, BY_JUMP = 0, 1, 2

# The tables by state or transition, and lane, through which stiff lanes are handed over.
HANDOVER_TABLES = 8
STIFF_DURATION, BEFORE, RATES, AFTER, LOG_SCALE, D_AFTER, D_BEFORE, D_RATES = range(HANDOVER_TABLES)


@dataclass(frozen=True)
class Graph:
    """The allowed transitions, as pairs of states from 0.

    The series runs on the `carried` states alone: the chance of being absorbed is not needed unless absorption is
    ever seen at a visit.
    """

    states: int
    edges: tuple[tuple[int, int], ...]
    carried: tuple[int, ...]

    @property
    def state_stride(self) -> int:
        return padded(self.states)

    @property
    def rate_stride(self) -> int:
        return padded(len(self.edges))

    @cached_property
    def carried_edges(self) -> list[tuple[int, int, int]]:
        """Number, source and target of each transition among the carried states."""
        return [(edge, source, target) for edge, (source, target) in enumerate(self.edges) if target in self.carried]

    @cached_property
    def longest_walk(self) -> int:
        """The most jumps that can be made among the carried states; their number if there is a cycle."""
        jumps, ends = 0, set(self.carried)
        while jumps < len(self.carried) and (
            ends := {target for _, source, target in self.carried_edges if source in ends}
        ):
            jumps += 1
        return jumps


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
    """One thread's memory. The first four are a chunk's tables by row; ``d_x`` is the adjoint of x."""

    filtered: np.ndarray
    d_filtered: np.ndarray
    rates: np.ndarray
    d_rates: np.ndarray
    series: np.ndarray
    handover: np.ndarray
    matrices: np.ndarray
    involved: np.ndarray


def handover_rows(graph: Graph) -> int:
    return max(graph.states, len(graph.edges))
