"""Carrying a block of state distributions across their intervals, and the adjoint of that.

``after = before @ expm(Q t)`` by uniformisation: with λ the largest exit rate, (Q + λI)t has no negative entry, so
its Taylor series has no cancellation, whatever the eigenvalues, and small probabilities keep their relative
accuracy. The factor exp(-λt) is kept apart, in ``log_scale``.
"""

import numpy as np

from lifecourse.compiled import kernel
from msmpy.engine.arrays import SERIES_REACH, STIFF, Graph, Workspace
from msmpy.engine.lanes import LANES, exp, fill, if_greater, largest, load, store

inlined = kernel(forceinline=True, _nrt=False, no_cpython_wrapper=True)
"""For the parts of the kernel: they allocate nothing, and are called from compiled code alone."""


@inlined
def sum_exits(graph: Graph, work: Workspace) -> None:
    for state in range(graph.states):
        store(work.exits, state * LANES, fill(0.0))
    for edge in range(graph.source.size):
        at = graph.source[edge] * LANES
        store(work.exits, at, load(work.exits, at) + load(work.rates, edge * LANES))


@inlined
def move(graph: Graph, work: Workspace, duration: np.ndarray, first: int) -> tuple[int, bool]:
    """Returns the number of terms, and whether stiff lanes were left unmoved (with ``elapsed`` 0)."""
    fastest = fill(0.0)
    for state in graph.carried:
        leaving = load(work.exits, state * LANES)
        fastest = if_greater(leaving, fastest, leaving, fastest)
    jumps = fastest * load(duration, first)
    any_stiff = largest(jumps) > STIFF
    elapsed = if_greater(jumps, STIFF, 0.0, load(duration, first))
    store(work.elapsed, 0, elapsed)
    store(work.log_scale, 0, 0.0 - fastest * elapsed)

    # An entry's series starts only once a path reaches it, so the longest path is added to the terms.
    most, terms = largest(fastest * elapsed), 0
    while terms < SERIES_REACH.size - 1 and SERIES_REACH[terms] < most:
        terms += 1
    terms += graph.longest_path + 1

    size = graph.states * LANES
    for at in range(0, size, LANES):
        store(work.diagonal, at, (fastest - load(work.exits, at)) * elapsed)
        store(work.series, terms * size + at, load(work.before, at))
        store(work.after, at, load(work.before, at))
    for at in range(0, graph.source.size * LANES, LANES):
        store(work.scaled_rates, at, load(work.rates, at) * elapsed)

    # Horner's rule, keeping each partial sum for the adjoint.
    for term in range(terms, 0, -1):
        inner, share = term * size, 1.0 / term
        for index in range(graph.carried.size):
            at = graph.carried[index] * LANES
            value = load(work.series, inner + at) * load(work.diagonal, at)
            for pair in range(graph.inflow_start[index], graph.inflow_start[index + 1]):
                rate = load(work.scaled_rates, graph.inflow[2 * pair])
                value += load(work.series, inner + graph.inflow[2 * pair + 1]) * rate
            store(work.series, inner - size + at, load(work.before, at) + value * share)
    for state in graph.carried:
        store(work.after, state * LANES, load(work.series, state * LANES))
    return terms, any_stiff


@inlined
def move_adjoint(graph: Graph, work: Workspace, terms: int) -> None:
    """From ``d_after`` to ``d_before`` and ``d_rates``, which is added to."""
    size = graph.states * LANES
    for at in range(0, size, LANES):
        store(work.d_series, size + at, load(work.d_after, at))
        store(work.d_before, at, load(work.d_after, at))
    for term in range(1, terms + 1):
        outer, share = term * size, 1.0 / (term + 1)
        for index in range(graph.carried.size):
            at = graph.carried[index] * LANES
            value = load(work.d_series, outer + at) * load(work.diagonal, at)
            for pair in range(graph.outflow_start[index], graph.outflow_start[index + 1]):
                rate = load(work.scaled_rates, graph.outflow[2 * pair])
                value += load(work.d_series, outer + graph.outflow[2 * pair + 1]) * rate
            store(work.d_series, outer + size + at, value * share)
            store(work.d_before, at, load(work.d_before, at) + value)

    elapsed, end = load(work.elapsed, 0), (terms + 1) * size
    for index in range(graph.carried.size):
        at = graph.carried[index] * LANES
        value = fill(0.0)
        for term in range(size, end, size):
            value += load(work.series, term + at) * load(work.d_series, term + at)
        store(work.diagonal, at, value * elapsed)
        for pair in range(graph.outflow_start[index], graph.outflow_start[index + 1]):
            edge, other = graph.outflow[2 * pair], graph.outflow[2 * pair + 1]
            value = fill(0.0)
            for term in range(size, end, size):
                value += load(work.series, term + at) * load(work.d_series, term + other)
            store(work.d_rates, edge, load(work.d_rates, edge) + value * elapsed)
    _charge_exits(graph, work)


@inlined
def _charge_exits(graph: Graph, work: Workspace) -> None:
    """A rate is also taken from its source's diagonal entry of Q, whose adjoint is now in ``diagonal``."""
    for edge in range(graph.source.size):
        at = edge * LANES
        store(work.d_rates, at, load(work.d_rates, at) - load(work.diagonal, graph.source[edge] * LANES))


@inlined
def stay(graph: Graph, work: Workspace, duration: np.ndarray, first: int) -> None:
    """Multiply by the chance of not leaving each state, relative to the best such chance."""
    elapsed, slowest = load(duration, first), fill(1e300)
    for at in range(0, graph.states * LANES, LANES):
        leaving = if_greater(load(work.before, at), 0.0, load(work.exits, at), 1e300)
        slowest = if_greater(slowest, leaving, leaving, slowest)
    for at in range(0, graph.states * LANES, LANES):
        power = (slowest - load(work.exits, at)) * elapsed
        store(work.diagonal, at, exp(if_greater(power, 0.0, 0.0, power)))
        store(work.after, at, load(work.before, at) * load(work.diagonal, at))
    store(work.elapsed, 0, elapsed)
    store(work.log_scale, 0, 0.0 - slowest * elapsed)


@inlined
def stay_adjoint(graph: Graph, work: Workspace) -> None:
    for at in range(0, graph.states * LANES, LANES):
        store(work.d_before, at, load(work.d_after, at) * load(work.diagonal, at))
        store(work.diagonal, at, load(work.d_after, at) * load(work.after, at) * load(work.elapsed, 0))
    _charge_exits(graph, work)
