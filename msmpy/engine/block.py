"""One visit to a block of steps, compiled for the states and transitions of a model.

A step takes its parent's state distribution across an interval, multiplies it by the density of what was seen, and
rescales it to sum to 1. The log-likelihood is the weighted sum of the logarithms of those scales.
"""

import functools
import math
import operator
from types import SimpleNamespace
from typing import Any, NamedTuple

from llvmlite import binding, ir

from msmpy.engine import arrays
from msmpy.engine.arrays import Graph, handover_rows
from msmpy.engine.flow import Flow
from msmpy.engine.tracing import DOUBLE, INT32, INT64, LANES, Lanes, Trace

_SMALLEST = 1e-300

# The arguments, in the order that `sweep` passes them. Those by step are entered at the block's first.
_OFFSETS = ("own", "parent", "rate_row", "evidence_row")
_BY_STEP = ("duration", "ending", "surplus", "log_terms")
_TABLES = ("filtered", "d_filtered", "rates", "d_rates", "evidence", "d_evidence", "series", "handover")
_INTEGERS = ("first", "flags", "d_evidence_size")


class _Visit:
    """Writes the function. It returns 0, or the flag that it needs set after the stiff lanes have been dealt with."""

    def __init__(self, trace: Trace, graph: Graph, given: SimpleNamespace) -> None:
        self.trace, self.graph, self.given = trace, graph, given
        self.before = trace.gather(given.filtered, given.parent, graph.states)
        self.rates = trace.gather(given.rates, given.rate_row, len(graph.edges))
        self.flow = Flow(trace, graph, self.rates, trace.load(given.duration), given.series)
        self.stiff_duration = trace.where(self.flow.is_stiff, self.flow.duration, 0.0)
        self.any_stiff = trace.builder.icmp_unsigned(
            "!=", trace.builder.bitcast(self.flow.is_stiff, ir.IntType(LANES)), ir.IntType(LANES)(0)
        )

    def write(self) -> None:
        trace, given = self.trace, self.given
        *after, log_scale = trace.choose(self._has(arrays.STAYS), lambda: self.flow.stay(self.before), self._move)
        reached = trace.choose(self._has(arrays.JUMPS), lambda: self._land(after), lambda: after)
        *density, top = trace.choose(
            self._has(arrays.OBSERVES), lambda: self._densities(reached), lambda: [1.0] * len(reached) + [0.0]
        )
        joint = list(map(operator.mul, reached, density))
        scale = functools.reduce(operator.add, joint)
        inverse = trace.where(scale < _SMALLEST, 0.0, 1.0 / scale)
        with trace.builder.if_then(self._has(arrays.FORWARD)):
            trace.store(
                given.log_terms, 0, trace.where(scale < _SMALLEST, -math.inf, trace.log(scale) + log_scale + top)
            )
        with trace.returning(trace.builder.not_(self._has(arrays.BACKWARD)), 0):
            trace.scatter(given.filtered, given.own, [value * inverse for value in joint], add=False)
            cleared = trace.at(given.d_filtered, trace.builder.zext(trace.builder.load(given.own), INT64))
            trace.store_all(cleared, [trace.lanes(0.0)] * self.graph.state_stride)
        self._write_backward(after, density, joint, inverse)

    def _write_backward(self, after: list[Lanes], density: list[Lanes], joint: list[Lanes], inverse: Lanes) -> None:
        trace, given, states, builder = self.trace, self.given, self.graph.states, self.trace.builder
        d_filtered = trace.choose(
            self._has(arrays.HAS_CHILDREN),
            lambda: trace.gather(given.d_filtered, given.own, states),
            lambda: [0.0] * states,
        )
        # The children's terms are homogeneous in this distribution, so the adjoint of rescaling is a known constant.
        surplus = trace.load(given.surplus)
        d_joint = [(value + surplus) * inverse for value in d_filtered]
        d_reached, no_rates = list(map(operator.mul, d_joint, density)), [0.0] * len(self.rates)
        landing = trace.choose(
            self._has(arrays.JUMPS), lambda: self._land_adjoint(after, d_reached), lambda: [*d_reached, *no_rates]
        )
        d_after = landing[:states]
        flowing = trace.choose(
            self._has(arrays.STAYS), lambda: self.flow.stay_adjoint(after, d_after), lambda: self._move_adjoint(d_after)
        )
        # Nothing is added to a table until the last point at which stiff lanes can send the visit back.
        with builder.if_then(builder.and_(self._has(arrays.OBSERVES), trace.has(given.d_evidence_size, -1))):
            trace.scatter(given.d_evidence, given.evidence_row, list(map(operator.mul, d_joint, joint)))
        trace.scatter(given.d_filtered, given.parent, flowing[:states])
        trace.scatter(given.d_rates, given.rate_row, list(map(operator.add, flowing[states:], landing[states:])))
        builder.ret(INT64(0))

    def _has(self, bit: int) -> Any:
        return self.trace.has(self.given.flags, bit)

    def _move(self) -> list[Lanes]:
        inputs = {arrays.STIFF_DURATION: [self.stiff_duration], arrays.BEFORE: self.before, arrays.RATES: self.rates}
        outputs = {arrays.AFTER: self.graph.states, arrays.LOG_SCALE: 1}
        return self._with_stiff_lanes(self.flow.move(self.before), arrays.STIFF_FORWARD, inputs, outputs)

    def _move_adjoint(self, d_after: list[Lanes]) -> list[Lanes]:
        outputs = {arrays.D_BEFORE: self.graph.states, arrays.D_RATES: len(self.rates)}
        return self._with_stiff_lanes(
            self.flow.move_adjoint(d_after), arrays.STIFF_BACKWARD, {arrays.D_AFTER: d_after}, outputs
        )

    def _with_stiff_lanes(
        self, values: list[Lanes], done: int, inputs: dict[int, list[Lanes]], outputs: dict[int, int]
    ) -> list[Lanes]:
        trace = self.trace

        def table(number: int) -> Any:
            return trace.at(self.given.handover, number * handover_rows(self.graph) * LANES)

        def merged() -> list[Lanes]:
            with trace.returning(trace.builder.not_(self._has(done)), done):
                for number, vectors in inputs.items():
                    trace.store_all(table(number), vectors)
            stiff = [vector for number, count in outputs.items() for vector in trace.load_all(table(number), count)]
            return [trace.where(self.flow.is_stiff, *pair) for pair in zip(stiff, values, strict=True)]

        return trace.choose(self.any_stiff, merged, lambda: values)

    def _endings(self) -> tuple[Lanes, Lanes]:
        """In each lane, whether the state may stay as it is, and whether it may jump."""
        ending = self.trace.load(self.given.ending)
        return self.trace.where(ending > arrays.AT_EXACT_TIME, 0.0, 1.0), self.trace.where(
            ending > arrays.AT_VISIT, 1.0, 0.0
        )

    def _land(self, after: list[Lanes]) -> list[Lanes]:
        keeps, jumps = self._endings()
        landed, leaving = [value * keeps for value in after], [value * jumps for value in after]
        for rate, (source, target) in zip(self.rates, self.graph.edges, strict=True):
            landed[target] += leaving[source] * rate
        return landed

    def _land_adjoint(self, after: list[Lanes], d_landed: list[Lanes]) -> list[Lanes]:
        keeps, jumps = self._endings()
        d_after, arriving = [value * keeps for value in d_landed], [value * jumps for value in d_landed]
        for rate, (source, target) in zip(self.rates, self.graph.edges, strict=True):
            d_after[source] += arriving[target] * rate
        return [*d_after, *(after[source] * arriving[target] for source, target in self.graph.edges)]

    def _densities(self, reached: list[Lanes]) -> list[Lanes]:
        """Densities over that of the likeliest state in reach, so that a far outlier cannot underflow; then its log."""
        trace = self.trace
        logs = trace.gather(self.given.evidence, self.given.evidence_row, self.graph.states)
        candidates = [trace.where(value > _SMALLEST, log, -math.inf) for value, log in zip(reached, logs, strict=True)]
        top = trace.maximum(functools.reduce(trace.maximum, candidates), -1e300)
        return [*(trace.exp(trace.minimum(log - top, 0.0)) for log in logs), top]


class Compiled(NamedTuple):
    """The function's address, and the engine that owns its memory."""

    address: int
    engine: Any


@functools.lru_cache(maxsize=64)
def compile_block(graph: Graph) -> Compiled:
    kinds = (
        [INT32.as_pointer()] * len(_OFFSETS)
        + [DOUBLE.as_pointer()] * len(_BY_STEP + _TABLES)
        + [INT64] * len(_INTEGERS)
    )
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(INT64, kinds), "visit")
    trace = Trace(ir.IRBuilder(function.append_basic_block()))
    given = dict(zip(_OFFSETS + _BY_STEP + _TABLES + _INTEGERS, function.args, strict=True))
    given |= {name: trace.at(given[name], given["first"]) for name in _OFFSETS + _BY_STEP}
    _Visit(trace, graph, SimpleNamespace(**given)).write()

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(), features=_host_features(), opt=2, jit=True
    )
    engine = binding.create_mcjit_compiler(
        binding.parse_assembly(str(module), context=binding.create_context()), machine
    )
    engine.finalize_object()
    return Compiled(engine.get_function_address("visit"), engine)


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every platform.
        return ""
