"""Sequences of steps, merged where they begin alike and packed into blocks for the kernel.

Merging is what shares work: one term for each repeated interval of an observed chain, and one path from baseline for
all the subjects with the same covariates. Chunks depend on the data alone and are summed in order, so the number of
threads never changes a result.
"""

from typing import NamedTuple

import numpy as np

from msmpy.engine import arrays
from msmpy.engine.arrays import Blocks, Graph
from msmpy.engine.distinct import number_distinct, ragged_range
from msmpy.engine.tracing import LANES

NO_EVIDENCE = 0
_CHUNK_STEPS = 4000


class Steps(NamedTuple):
    """Sequences of steps, laid end to end. The first of each starts from a vector of ones."""

    continues: np.ndarray  # False at the start of a sequence
    duration: np.ndarray
    stays: np.ndarray  # the chain is known not to move before the step's end
    ending: np.ndarray
    rates: np.ndarray  # row of the rates' design
    evidence: np.ndarray  # row of the evidence, or NO_EVIDENCE
    counted: np.ndarray  # False where the likelihood is conditional on the step
    subject: np.ndarray
    row: np.ndarray  # the observation that the step ends at, or -1

    def take(self, index: np.ndarray) -> "Steps":
        return Steps(*(field[index] for field in self))


class Packing(NamedTuple):
    """The blocks, and the ways from them back to the steps.

    Attributes
    ----------
    slot, evidence_slot : ndarray
        For each step, its lane among all the blocks, and its row in the table of evidence.
    rate_users, evidence_users : Steps
        For each row of the tables of rates and of evidence, a step that uses it.
    """

    blocks: Blocks
    slot: np.ndarray
    evidence_slot: np.ndarray
    rate_users: Steps
    evidence_users: Steps


def _merge(steps: Steps, chunk: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    kind = steps.evidence.astype(np.int64) * 8 + steps.ending * 2 + steps.stays
    rates = steps.rates if chunk is None else steps.rates + (chunk << 32)
    return number_distinct([kind, rates, steps.duration], steps.continues)


def _order_and_chunks(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """An order of the steps that puts sequences with the same first rates together, and then each step's chunk."""
    starts = np.flatnonzero(~steps.continues)
    lengths = np.diff(starts, append=len(steps.continues))
    by_rates = np.argsort(steps.rates[starts + (lengths > 1)], kind="stable")
    starts, lengths = starts[by_rates], lengths[by_rates]
    order = np.repeat(starts, lengths) + ragged_range(lengths)
    _, firsts = _merge(steps.take(order), None)
    chunks = -(-len(firsts) // _CHUNK_STEPS)
    new_before = np.searchsorted(firsts, np.cumsum(lengths) - lengths)
    chunk = np.unique(new_before * chunks // len(firsts), return_inverse=True)[1]
    return order, np.repeat(chunk, lengths)


def _rows_by_chunk(row: np.ndarray, chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each chunk its own copy of the rows that it uses: each step's copy, the copies' first steps, and bounds."""
    copy, firsts = number_distinct([row + (chunk << 32)])
    return copy, firsts, np.searchsorted(chunk[firsts], np.arange(chunk[-1] + 2))


def _fill_lanes(nodes: Steps, chunk: np.ndarray, depth: np.ndarray, needs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's lane, and each lane's node. Spare lanes repeat the node before them."""
    # A block holds steps of one depth, and like ones: its cost is that of its longest and most demanding.
    group = ((chunk * (depth.max() + 1) + depth) << 1) + nodes.stays
    rank = (nodes.duration * (4095 / max(nodes.duration.max(), 1e-300))).astype(np.int64)
    packed = np.argsort((group << 16) + (needs << 12) + rank, kind="stable")
    sizes = np.diff(np.flatnonzero(np.diff(group[packed], prepend=-1, append=-1)))
    room = -(-sizes // LANES) * LANES
    slot, occupant = np.empty(len(packed), np.int64), np.zeros(room.sum(), np.int64)
    slot[packed] = np.repeat(np.cumsum(room) - room, sizes) + ragged_range(sizes)
    occupant[slot[packed]] = np.arange(len(packed))
    return slot, packed[np.maximum.accumulate(occupant)]


def pack(steps: Steps, graph: Graph, weights: np.ndarray, merge: bool) -> Packing:
    """Without `merge`, subjects share no steps, rates or evidence, as gradients by subject require."""
    position = np.arange(len(steps.continues))
    order, chunk = position, np.zeros(len(position), np.int64)
    if merge and len(position) > _CHUNK_STEPS:
        order, chunk = _order_and_chunks(steps)
        steps = steps.take(order)
    root = np.maximum.accumulate(np.where(steps.continues, 0, position))
    if not merge:
        chunk = np.unique(root // _CHUNK_STEPS, return_inverse=True)[1]
    node, firsts = _merge(steps, chunk) if merge else (position, position)

    nodes, chunk = steps.take(firsts), chunk[firsts]
    parent = np.where(nodes.continues, node[firsts - 1], -1)
    weight = np.bincount(node, weights[steps.subject] * steps.counted)
    surplus = weight - np.bincount(parent + 1, weight, len(firsts) + 1)[1:]
    needs = (
        arrays.STAYS * nodes.stays
        | arrays.JUMPS * (nodes.ending != arrays.AT_VISIT)
        | arrays.OBSERVES * (nodes.evidence != NO_EVIDENCE)
        | arrays.HAS_CHILDREN * (np.bincount(parent + 1, minlength=len(firsts) + 1)[1:] > 0)
    ).astype(np.int64)
    slot, occupant = _fill_lanes(nodes, chunk, firsts - root[firsts], needs)
    lane_chunk = chunk[occupant]
    chunk_blocks = np.searchsorted(lane_chunk[::LANES], np.arange(chunk[-1] + 2))
    own = np.arange(len(occupant)) - chunk_blocks[lane_chunk] * LANES + 1

    # Rows are numbered in the order in which blocks use them, so that memory is read in sequence.
    rate_key = nodes.rates if merge else number_distinct([nodes.rates, nodes.subject])[0]
    rate_row, rate_lanes, chunk_rates = _rows_by_chunk(rate_key[occupant], lane_chunk)
    evidence_row, evidence_lanes, chunk_evidence = _rows_by_chunk(
        (nodes.evidence if merge else position)[occupant], lane_chunk
    )
    blocks = Blocks(
        chunk_blocks,
        chunk_rates,
        chunk_evidence,
        np.bitwise_or.reduce(needs[occupant].reshape(-1, LANES), axis=1),
        (own * graph.state_stride).astype(np.uint32),
        (np.where(parent >= 0, own[slot[parent]], 0)[occupant] * graph.state_stride).astype(np.uint32),
        ((rate_row - chunk_rates[lane_chunk]) * graph.rate_stride).astype(np.uint32),
        (evidence_row * graph.state_stride).astype(np.uint32),
        nodes.duration[occupant].astype(float),
        nodes.ending[occupant].astype(float),
        np.bincount(slot, weight, len(occupant)),
        np.bincount(slot, surplus, len(occupant)),
    )
    step_slot = np.empty(len(position), np.int32)
    step_slot[order] = slot[node]
    return Packing(
        blocks,
        step_slot,
        evidence_row[step_slot].astype(np.int32),
        nodes.take(occupant[rate_lanes]),
        nodes.take(occupant[evidence_lanes]),
    )
