"""The forward-backward pass: the log-likelihood of a forest of steps, and its exact gradient."""

import numpy as np

from lifecourse.compiled import kernel
from msmpy.engine.arrays import (
    AT_VISIT,
    BACKWARD,
    FORWARD,
    HANDOVER_TABLES,
    HAS_CHILDREN,
    STIFF_BACKWARD,
    STIFF_DURATION,
    Blocks,
    Graph,
    Workspace,
    handover_rows,
)
from msmpy.engine.flow import series_size
from msmpy.engine.lanes import aligned_empty, call, exp, if_positive, load, store
from msmpy.engine.stiff import MATRICES, cross_stiff
from msmpy.engine.tracing import LANES


def new_workspace(graph: Graph, steps: int, rate_rows: int) -> Workspace:
    """Memory for chunks of up to this many steps and rows of rates."""
    return Workspace(
        aligned_empty(steps + 1, graph.state_stride),
        aligned_empty(steps + 1, graph.state_stride),
        aligned_empty(rate_rows, graph.rate_stride),
        aligned_empty(rate_rows, graph.rate_stride),
        aligned_empty(series_size(graph)),
        aligned_empty(HANDOVER_TABLES, handover_rows(graph), LANES),
        np.zeros((MATRICES, graph.states + 1, graph.states + 1)),
        np.zeros(graph.states + 1, np.int64),
    )


@kernel(_nrt=False, no_cpython_wrapper=True)
def _fill_rates(
    design: np.ndarray, intercept_row: np.ndarray, coefficients: np.ndarray, rates: np.ndarray, d_rates: np.ndarray
) -> None:
    stride, last = rates.shape[1], len(design) - 1
    for part in range(0, stride, LANES):
        # Four rows at a time keep the processor busy; the last row stands in for any beyond it.
        for a in range(0, len(design), 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            log_a, log_b = (
                load(coefficients, intercept_row[a] * stride + part),
                load(coefficients, intercept_row[b] * stride + part),
            )
            log_c, log_d = (
                load(coefficients, intercept_row[c] * stride + part),
                load(coefficients, intercept_row[d] * stride + part),
            )
            for column in range(design.shape[1]):
                effects = load(coefficients, column * stride + part)
                log_a, log_b = log_a + design[a, column] * effects, log_b + design[b, column] * effects
                log_c, log_d = log_c + design[c, column] * effects, log_d + design[d, column] * effects
            for row, value in ((a, exp(log_a)), (b, exp(log_b)), (c, exp(log_c)), (d, exp(log_d))):
                store(rates, row * stride + part, value)
                store(d_rates, row * stride + part, 0.0)


@kernel(_nrt=False, no_cpython_wrapper=True)
def _sum_slopes(
    design: np.ndarray, intercept_row: np.ndarray, d_coefficients: np.ndarray, rates: np.ndarray, d_rates: np.ndarray
) -> None:
    """Turn `d_rates` into derivatives by log rates, and `d_coefficients` from zeros into their sums with the design."""
    stride, last = rates.shape[1], design.shape[1] - 1
    for part in range(0, stride, LANES):
        for row in range(len(design)):
            slope, at = (
                load(d_rates, row * stride + part) * load(rates, row * stride + part),
                intercept_row[row] * stride + part,
            )
            store(d_rates, row * stride + part, slope)
            store(d_coefficients, at, load(d_coefficients, at) + slope)
        for a in range(0, design.shape[1], 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            sum_a = sum_b = sum_c = sum_d = load(d_coefficients, a * stride + part)
            for row in range(len(design)):
                slope = load(d_rates, row * stride + part)
                sum_a, sum_b = sum_a + design[row, a] * slope, sum_b + design[row, b] * slope
                sum_c, sum_d = sum_c + design[row, c] * slope, sum_d + design[row, d] * slope
            for column, value in ((a, sum_a), (b, sum_b), (c, sum_c), (d, sum_d)):
                store(d_coefficients, column * stride + part, value)


@kernel(_nrt=False)
def sweep(
    visit: int,
    edges: np.ndarray,
    blocks: Blocks,
    work: Workspace,
    design: np.ndarray,
    intercept_row: np.ndarray,
    coefficients: np.ndarray,
    evidence: np.ndarray,
    chunks: tuple[int, int],
    gradient: bool,
    totals: np.ndarray,
    log_terms: np.ndarray,
    d_coefficients: np.ndarray,
    d_evidence: np.ndarray,
) -> None:
    """Run a range of chunks.

    Parameters
    ----------
    visit, edges
        The address from `compile_block`, and its graph's transitions.
    design, intercept_row, coefficients
        Row r has the log rates ``design[r] @ coefficients[:columns] + coefficients[intercept_row[r]]``.
    evidence
        Log densities by row and state.
    totals, log_terms
        Receive each chunk's log-likelihood by lane, and each step's term. `totals` must come as zeros.
    d_coefficients, d_evidence
        Receive the gradient by chunk and coefficient, which must come as zeros, and (unless empty) by log density.
    """
    state_stride = evidence.shape[1]
    by_step = (
        blocks.own,
        blocks.parent,
        blocks.rates,
        blocks.evidence,
        blocks.duration,
        blocks.ending,
        blocks.surplus,
        log_terms,
    )
    tables = (
        work.filtered,
        work.d_filtered,
        work.rates,
        work.d_rates,
        evidence,
        d_evidence,
        work.series,
        work.handover,
    )
    arrays = by_step + tables
    for chunk in range(chunks[0], chunks[1]):
        first_row, last_row = blocks.chunk_rates[chunk], blocks.chunk_rates[chunk + 1]
        _fill_rates(
            design[first_row:last_row], intercept_row[first_row:last_row], coefficients, work.rates, work.d_rates
        )
        for at in range(0, state_stride, LANES):
            store(work.filtered, at, 1.0)  # the parent of every root
            store(work.d_filtered, at, 0.0)
        if d_evidence.size:
            for at in range(
                blocks.chunk_evidence[chunk] * state_stride, blocks.chunk_evidence[chunk + 1] * state_stride, LANES
            ):
                store(d_evidence, at, 0.0)

        # Blocks without children are finished on the way out; the rest are computed again on the way back.
        start, stop = blocks.chunk_blocks[chunk], blocks.chunk_blocks[chunk + 1]
        for turn in range(start, 2 * stop - start if gradient else stop):
            block = turn if turn < stop else 2 * stop - 1 - turn
            first, flags = block * LANES, blocks.needs[block]
            if turn < stop:
                flags |= FORWARD | BACKWARD if gradient and not flags & HAS_CHILDREN else FORWARD
            elif flags & HAS_CHILDREN:
                flags |= BACKWARD
            else:
                continue
            while True:
                asked = call(visit, arrays + (first, flags, d_evidence.size))
                if not asked:
                    break
                for lane in range(LANES):
                    if work.handover[STIFF_DURATION, 0, lane] > 0:
                        seen, jumps = (
                            evidence[blocks.evidence[first + lane] // state_stride],
                            blocks.ending[first + lane] > AT_VISIT,
                        )
                        cross_stiff(
                            edges,
                            work.handover,
                            lane,
                            seen,
                            jumps,
                            asked == STIFF_BACKWARD,
                            work.matrices,
                            work.involved,
                        )
                flags |= asked
        for at in range(start * LANES, stop * LANES, LANES):
            weight = load(blocks.weight, at)
            store(
                totals, chunk * LANES, load(totals, chunk * LANES) + if_positive(weight, weight * load(log_terms, at))
            )

        if gradient:
            _sum_slopes(
                design[first_row:last_row],
                intercept_row[first_row:last_row],
                d_coefficients[chunk],
                work.rates,
                work.d_rates,
            )
