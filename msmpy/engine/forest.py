"""A forest of steps, and running the kernel over it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from lifecourse.compiled import run_ranges
from msmpy.engine.arrays import Graph, Workspace
from msmpy.engine.block import compile_block
from msmpy.engine.lanes import aligned_empty
from msmpy.engine.packing import Steps, pack
from msmpy.engine.sweep import new_workspace, sweep
from msmpy.engine.tracing import LANES


@dataclass(frozen=True)
class Pass:
    """What one run of the kernel gives; the optional parts only on request."""

    loglik: float
    log_terms: np.ndarray
    d_coefficients: np.ndarray
    d_evidence: np.ndarray
    filtered: np.ndarray | None = None
    d_log_rates: np.ndarray | None = None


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
        self.graph, self._visit, self._edges = graph, compile_block(graph), np.array(graph.edges, np.int64)
        self.blocks, self.slot, self.evidence_slot, rate_users, evidence_users = pack(steps, graph, weights, merge)
        self.design = np.ascontiguousarray(design[rate_users.rates], float)
        self.intercept_row = intercept_row[rate_users.rates].astype(np.uint32)
        self.evidence_rows = evidence_users.evidence
        self.evidence_subjects, self.rate_subjects = evidence_users.subject, rate_users.subject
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
        """One pass. `tables` adds the gradient by row of rates, or without `gradient` the filtered states."""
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
