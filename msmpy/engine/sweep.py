"""The forward-backward pass: the log-likelihood of a forest of steps, and its exact gradient.

A step takes its parent's state distribution across an interval, multiplies it by the density of what was seen, and
rescales it to sum to 1. The log-likelihood is the weighted sum of the logarithms of those scales.
"""

import numpy as np

from lifecourse.compiled import kernel
from msmpy.engine.arrays import (
    AT_EXACT_TIME,
    AT_VISIT,
    HAS_CHILDREN,
    JUMPS,
    MOVES,
    OBSERVES,
    STAYS,
    Blocks,
    Graph,
    Workspace,
)
from msmpy.engine.flow import inlined, move, move_adjoint, stay, stay_adjoint, sum_exits
from msmpy.engine.lanes import (
    LANES,
    ROW,
    exp,
    fill,
    fill_row,
    gather,
    if_greater,
    load,
    load_row,
    log,
    scatter_add,
    store,
    total,
)
from msmpy.engine.stiff import cross_stiff

_SMALLEST = 1e-300


@inlined
def _clear(table: np.ndarray, start: int, stop: int) -> None:
    for at in range(start, stop, ROW):
        store(table, at, fill_row(0.0))


@inlined
def _cross_stiff_lanes(graph: Graph, blocks: Blocks, work: Workspace, block: int, adjoint: bool) -> None:
    for lane in range(LANES):
        step = block * LANES + lane
        if work.elapsed[lane] < blocks.duration[step]:
            jumps, observes = blocks.ending[step] > AT_VISIT, blocks.needs[block] & OBSERVES != 0
            cross_stiff(graph, work, lane, blocks.duration[step], jumps, observes, adjoint)


@inlined
def _land(graph: Graph, work: Workspace, ending: np.ndarray, first: int, adjoint: bool) -> None:
    """From ``after`` to ``landed``, by way of a jump where the step ends in one; or the reverse."""
    keeps = if_greater(load(ending, first), AT_EXACT_TIME, 0.0, 1.0)
    jumps = if_greater(load(ending, first), AT_VISIT, 1.0, 0.0)
    given, result = (work.d_landed, work.d_after) if adjoint else (work.after, work.landed)
    for at in range(0, graph.states * LANES, LANES):
        store(result, at, load(given, at) * keeps)
    for edge in range(graph.source.size):
        source, target = graph.source[edge] * LANES, graph.target[edge] * LANES
        read, written = (target, source) if adjoint else (source, target)
        flow = load(given, read) * jumps
        store(result, written, load(result, written) + flow * load(work.rates, edge * LANES))
        if adjoint:
            store(work.d_rates, edge * LANES, flow * load(work.after, source))


@inlined
def _scale_densities(graph: Graph, work: Workspace, reached: np.ndarray) -> None:
    """Exponentiate relative to the likeliest state that can be occupied, so that a far outlier cannot underflow."""
    top = fill(-1e300)
    for at in range(0, graph.states * LANES, LANES):
        candidate = if_greater(load(reached, at), _SMALLEST, load(work.log_density, at), -1e300)
        top = if_greater(candidate, top, candidate, top)
    for at in range(0, graph.states * LANES, LANES):
        power = load(work.log_density, at) - top
        store(work.density, at, exp(if_greater(power, 0.0, 0.0, power)))
    store(work.log_scale, 0, load(work.log_scale, 0) + top)


@inlined
def _visit(
    graph: Graph,
    blocks: Blocks,
    work: Workspace,
    block: int,
    evidence: np.ndarray,
    d_evidence: np.ndarray,
    log_terms: np.ndarray,
    forward: bool,
    backward: bool,
) -> None:
    """Compute one block from its parents; keep the result if `forward`, and pass adjoints back if `backward`."""
    needs, first, size = blocks.needs[block], block * LANES, graph.states * LANES
    stride, uses_rates = graph.state_stride, needs & (MOVES | STAYS | JUMPS)
    gather(work.before, work.filtered_table, blocks.parent, first, stride)
    if needs & OBSERVES:
        gather(work.log_density, evidence, blocks.evidence, first, stride)
    if uses_rates:
        gather(work.rates, work.rate_table, blocks.rates, first, graph.rate_stride)
        sum_exits(graph, work)

    terms, any_stiff, reached = 0, False, work.after
    if needs & MOVES:
        terms, any_stiff = move(graph, work, blocks.duration, first)
        if any_stiff:
            _cross_stiff_lanes(graph, blocks, work, block, np.bool_(False))
    elif needs & STAYS:
        stay(graph, work, blocks.duration, first)
    else:
        store(work.log_scale, 0, fill(0.0))
        for at in range(0, size, LANES):
            store(work.after, at, load(work.before, at))
    if needs & JUMPS:
        _land(graph, work, blocks.ending, first, np.bool_(False))
        reached = work.landed
    if needs & OBSERVES:
        _scale_densities(graph, work, reached)

    scale = fill(0.0)
    for at in range(0, size, LANES):
        value = load(reached, at) * load(work.density, at) if needs & OBSERVES else load(reached, at)
        store(work.filtered, at, value)
        scale += value
    inverse = if_greater(_SMALLEST, scale, 0.0, 1.0 / scale)
    for at in range(0, size, LANES):
        store(work.filtered, at, load(work.filtered, at) * inverse)

    if forward:
        store(log_terms, first, if_greater(_SMALLEST, scale, -np.inf, log(scale) + load(work.log_scale, 0)))
    if not backward:
        own = np.int64(blocks.own[first])
        _clear(work.filtered_table, own, own + stride * LANES)
        _clear(work.d_filtered_table, own, own + stride * LANES)
        scatter_add(work.filtered, work.filtered_table, blocks.own, first, stride)
        return

    if needs & HAS_CHILDREN:
        gather(work.d_before, work.d_filtered_table, blocks.own, first, stride)
    else:
        _clear(work.d_before, 0, size)
    d_reached = work.d_landed if needs & JUMPS else work.d_after
    for at in range(0, size, LANES):
        # The children's terms are homogeneous in this distribution, so the rescaling's adjoint is a known constant.
        value = load(work.d_before, at) + load(blocks.surplus, first)
        store(work.filtered, at, value * load(work.filtered, at))
        store(d_reached, at, value * inverse * load(work.density, at) if needs & OBSERVES else value * inverse)
    if needs & OBSERVES and d_evidence.size:
        scatter_add(work.filtered, d_evidence, blocks.evidence, first, stride)

    if needs & JUMPS:
        _land(graph, work, blocks.ending, first, backward)
    elif uses_rates:
        _clear(work.d_rates, 0, graph.source.size * LANES)
    if needs & MOVES:
        move_adjoint(graph, work, terms)
        if any_stiff:
            _cross_stiff_lanes(graph, blocks, work, block, backward)
    elif needs & STAYS:
        stay_adjoint(graph, work)
    else:
        for at in range(0, size, LANES):
            store(work.d_before, at, load(work.d_after, at))
    scatter_add(work.d_before, work.d_filtered_table, blocks.parent, first, stride)
    if uses_rates:
        scatter_add(work.d_rates, work.d_rate_table, blocks.rates, first, graph.rate_stride)


@kernel(_nrt=False)
def sweep(
    graph: Graph,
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
    design, intercept_row, coefficients
        Row r has the log rates ``design[r] @ coefficients[:columns] + coefficients[intercept_row[r]]``.
    evidence
        Log densities by row and state.
    totals, log_terms
        Receive each chunk's log-likelihood and each step's term.
    d_coefficients, d_evidence
        Receive the gradient: by chunk and coefficient, and (unless empty) by log density.
    """
    columns, stride = design.shape[1], graph.rate_stride
    for chunk in range(chunks[0], chunks[1]):
        first_row, rows = blocks.chunk_rates[chunk], blocks.chunk_rates[chunk + 1] - blocks.chunk_rates[chunk]
        for row in range(rows):
            for part in range(0, stride, ROW):
                log_rates = load_row(coefficients, intercept_row[first_row + row] * stride + part)
                for column in range(columns):
                    log_rates += design[first_row + row, column] * load_row(coefficients, column * stride + part)
                store(work.rate_table, row * stride + part, exp(log_rates))
        _clear(work.d_rate_table, 0, rows * stride)
        for at in range(0, graph.state_stride, ROW):
            store(work.filtered_table, at, fill_row(1.0))  # the parent of every root
            store(work.d_filtered_table, at, fill_row(0.0))
        if d_evidence.size:
            start, stop = blocks.chunk_evidence[chunk], blocks.chunk_evidence[chunk + 1]
            _clear(d_evidence, start * graph.state_stride, stop * graph.state_stride)

        # Blocks without children are finished on the way out; the rest are computed again on the way back.
        start, stop = blocks.chunk_blocks[chunk], blocks.chunk_blocks[chunk + 1]
        for turn in range(start, 2 * stop - start if gradient else stop):
            forward = turn < stop
            block = turn if forward else 2 * stop - 1 - turn
            has_children = blocks.needs[block] & HAS_CHILDREN != 0
            if forward or has_children:
                backward = gradient and forward != has_children
                _visit(graph, blocks, work, block, evidence, d_evidence, log_terms, forward, backward)
        summed = fill(0.0)
        for at in range(start * LANES, stop * LANES, LANES):
            summed += if_greater(load(blocks.weight, at), 0.0, load(blocks.weight, at) * load(log_terms, at), 0.0)
        totals[chunk] = total(summed)

        output = chunk * coefficients.size
        for row in range(rows if gradient else 0):
            for part in range(0, stride, ROW):
                slope = load_row(work.d_rate_table, row * stride + part) * load_row(
                    work.rate_table, row * stride + part
                )
                store(work.d_rate_table, row * stride + part, slope)
                at = output + intercept_row[first_row + row] * stride + part
                store(d_coefficients, at, load_row(d_coefficients, at) + slope)
                for column in range(columns):
                    at = output + column * stride + part
                    store(d_coefficients, at, load_row(d_coefficients, at) + design[first_row + row, column] * slope)
