"""Sequences of steps, merged where they begin alike and packed into blocks for the kernel.

Merging is what shares work: one term for each repeated interval of an observed chain, and one path from baseline for
all the subjects with the same covariates. Chunks depend on the data alone and are summed in order, so the number of
threads never changes a result.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifecourse.compiled import run_ranges
from msmpy.engine import arrays
from msmpy.engine.arrays import Blocks, Graph, Workspace
from msmpy.engine.block import compile_block
from msmpy.engine.distinct import number_distinct, ragged_range
from msmpy.engine.lanes import aligned_empty
from msmpy.engine.sweep import new_workspace, sweep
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


@dataclass(frozen=True)
class Pass:
    """What one run of the kernel gives; the optional parts only on request."""

    loglik: float
    log_terms: np.ndarray
    d_coefficients: np.ndarray
    d_evidence: np.ndarray
    filtered: np.ndarray | None = None
    d_log_rates: np.ndarray | None = None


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


class Forest:
    """Steps ready for the kernel.

    Parameters
    ----------
    steps : Steps
    graph : Graph
    design, intercept_row : ndarray
        For each row of rates, its covariates and which row of the coefficients is its intercept.
    weights : ndarray
        By subject.
    merge : bool
        Whether subjects may share steps, rates and evidence. Gradients by subject need them apart.

    Attributes
    ----------
    slot : ndarray
        Where each of the given steps is in `Pass.log_terms` and `Pass.filtered`.
    evidence_slot : ndarray
        Each given step's row in the table of evidence.
    evidence_rows : ndarray
        The row of evidence that each row of that table must hold.
    evidence_subjects, rate_subjects : ndarray
        The first subject to use each row of the two tables.
    """

    def __init__(
        self,
        steps: Steps,
        graph: Graph,
        design: np.ndarray,
        intercept_row: np.ndarray,
        weights: np.ndarray,
        merge: bool,
    ) -> None:
        count = len(steps.continues)
        order, chunk = np.arange(count), np.zeros(count, np.int64)
        if not merge:
            starts = np.maximum.accumulate(np.where(steps.continues, 0, order))
            chunk = np.unique(starts // _CHUNK_STEPS, return_inverse=True)[1]
        elif count > _CHUNK_STEPS:
            order, chunk = _order_and_chunks(steps)
            steps = steps.take(order)
        position = np.arange(count)
        node, firsts = _merge(steps, chunk) if merge else (position, position)

        weight = np.bincount(node, weights[steps.subject] * steps.counted)
        depth = (position - np.maximum.accumulate(np.where(steps.continues, 0, position)))[firsts]
        nodes, chunk = steps.take(firsts), chunk[firsts]
        parent = np.where(nodes.continues, node[firsts - 1], -1)
        has_children = np.bincount(parent + 1, minlength=len(firsts) + 1)[1:] > 0
        surplus = weight - np.bincount(parent + 1, weight, len(firsts) + 1)[1:]

        # A block holds steps of one depth, and like ones: its cost is that of its longest and most demanding.
        observes, jumps = nodes.evidence != NO_EVIDENCE, nodes.ending != arrays.AT_VISIT
        group = ((chunk * (depth.max() + 1) + depth) << 1) + nodes.stays
        rank = (nodes.duration * (4095 / max(nodes.duration.max(), 1e-300))).astype(np.int64)
        packed = np.argsort(
            (group << 15) + (observes << 14) + (has_children << 13) + (jumps << 12) + rank, kind="stable"
        )
        group_sizes = np.diff(np.flatnonzero(np.diff(group[packed], prepend=-1, append=-1)))
        room = -(-group_sizes // LANES) * LANES
        slot = np.empty(len(firsts), np.int64)
        slot[packed] = np.repeat(np.cumsum(room) - room, group_sizes) + ragged_range(group_sizes)

        # Spare lanes repeat the step before them, with no weight.
        occupant = np.zeros(room.sum(), np.int64)
        occupant[slot[packed]] = np.arange(len(firsts))
        occupant = packed[np.maximum.accumulate(occupant)]
        lane_chunk = chunk[occupant]
        chunk_blocks = np.searchsorted(lane_chunk[::LANES], np.arange(chunk[-1] + 2))
        own = np.arange(len(occupant)) - chunk_blocks[lane_chunk] * LANES + 1

        # Rows are numbered in the order in which blocks use them, so that memory is read in sequence.
        rate_key = nodes.rates if merge else number_distinct([nodes.rates, nodes.subject])[0]
        rate_copy, rate_lanes, chunk_rates = _rows_by_chunk(rate_key[occupant], lane_chunk)
        evidence_copy, evidence_lanes, chunk_evidence = _rows_by_chunk(
            (nodes.evidence if merge else position)[occupant], lane_chunk
        )
        rate_firsts, evidence_firsts = occupant[rate_lanes], occupant[evidence_lanes]
        self.design = np.ascontiguousarray(design[nodes.rates[rate_firsts]], float)
        self.intercept_row = intercept_row[nodes.rates[rate_firsts]].astype(np.uint32)
        self.evidence_rows = nodes.evidence[evidence_firsts]
        self.evidence_subjects, self.rate_subjects = nodes.subject[evidence_firsts], nodes.subject[rate_firsts]

        needs = (
            arrays.STAYS * nodes.stays
            | arrays.JUMPS * jumps
            | arrays.OBSERVES * observes
            | arrays.HAS_CHILDREN * has_children
        )
        self.graph, self._visit, self._edges = graph, compile_block(graph), np.array(graph.edges, np.int64)
        self.blocks = Blocks(
            chunk_blocks,
            chunk_rates,
            chunk_evidence,
            np.bitwise_or.reduce(needs[occupant].reshape(-1, LANES), axis=1).astype(np.int64),
            (own * graph.state_stride).astype(np.uint32),
            (np.where(parent >= 0, own[slot[parent]], 0)[occupant] * graph.state_stride).astype(np.uint32),
            ((rate_copy - chunk_rates[lane_chunk]) * graph.rate_stride).astype(np.uint32),
            (evidence_copy * graph.state_stride).astype(np.uint32),
            nodes.duration[occupant].astype(float),
            nodes.ending[occupant].astype(float),
            np.bincount(slot, weight, len(occupant)),
            np.bincount(slot, surplus, len(occupant)),
        )
        self.slot, self.evidence_slot = np.empty(count, np.int32), np.empty(count, np.int32)
        self.slot[order], self.evidence_slot[order] = slot[node], evidence_copy[slot[node]]
        self._idle: list[Workspace] = []

    @contextmanager
    def _workspace(self) -> Iterator[Workspace]:
        try:
            work = self._idle.pop()
        except IndexError:
            blocks = self.blocks
            work = new_workspace(
                self.graph, np.diff(blocks.chunk_blocks).max() * LANES, np.diff(blocks.chunk_rates).max()
            )
        yield work
        self._idle.append(work)

    def run(
        self,
        coefficients: np.ndarray,
        evidence: np.ndarray,
        *,
        gradient: bool = False,
        evidence_gradient: bool = False,
        tables: bool = False,
    ) -> Pass:
        """One pass. With `tables`, also return the gradient by row of rates, or with no gradient the filtered states."""
        graph, blocks = self.graph, self.blocks
        chunks = len(blocks.chunk_blocks) - 1
        totals, log_terms = np.zeros((chunks, LANES)), np.empty(len(blocks.weight))
        d_coefficients = np.zeros((chunks, *coefficients.shape))
        d_evidence = aligned_empty(len(evidence) if gradient and evidence_gradient else 0, graph.state_stride)
        inputs = (self.design, self.intercept_row, coefficients, evidence)
        outputs = (gradient, totals, log_terms, d_coefficients, d_evidence)
        kept = None

        def run_chunks(start: int, stop: int) -> None:
            with self._workspace() as work:
                sweep(self._visit.address, self._edges, blocks, work, *inputs, (start, stop), *outputs)

        if tables:
            bounds, stride = (
                (blocks.chunk_rates, graph.rate_stride)
                if gradient
                else (blocks.chunk_blocks * LANES, graph.state_stride)
            )
            kept = aligned_empty(bounds[-1], stride)
            with self._workspace() as work:
                table = work.d_rates if gradient else work.filtered[1:]
                for chunk in range(chunks):
                    sweep(self._visit.address, self._edges, blocks, work, *inputs, (chunk, chunk + 1), *outputs)
                    kept[bounds[chunk] : bounds[chunk + 1]] = table[: bounds[chunk + 1] - bounds[chunk]]
        else:
            run_ranges(run_chunks, chunks, grain=2)
        return Pass(
            float(totals.sum()),
            log_terms,
            d_coefficients.sum(axis=0),
            d_evidence,
            filtered=None if gradient else kept,
            d_log_rates=kept if gradient else None,
        )
