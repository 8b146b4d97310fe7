"""Laying out the parameter vector: starting values, ranges, constraints and fixed parameters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lifecourse.arguments import vector
from lifecourse.errors import InputError, suggestion, warn
from msmpy.model.covariates import Covariates
from msmpy.model.enrollment import Enrollment
from msmpy.model.hidden import Emission, Hidden
from msmpy.model.parameters import Parameters, Simplex, to_working
from msmpy.model.specification import Specification
from msmpy.model.transitions import Transitions
from msmpy.outcomes.families import RANGES

MOST_PARAMETERS = 5_000
_UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Predictors:
    """Linear predictors that share a design, by the positions of their coefficients in the full vector.

    `effects` has a row for each design column, and a column for each of `intercepts`.
    """

    covariates: Covariates
    intercepts: np.ndarray
    effects: np.ndarray

    def at(self, estimates: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The predictors, with shape (..., [rows,] predictors), for estimates (..., parameters) and design row(s)."""
        intercepts = estimates[..., self.intercepts]
        return (intercepts if rows.ndim == 1 else intercepts[..., None, :]) + rows @ estimates[..., self.effects]


@dataclass(frozen=True, eq=False)
class Outcome:
    """An emission with the positions of its parameters. `predictors` are its location, or its log odds."""

    emission: Emission
    positions: np.ndarray
    predictors: Predictors


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each part of a model finds its parameters. `uses` flags the effects on rates that exist."""

    parameters: Parameters
    rates: Predictors
    uses: np.ndarray
    outcomes: tuple[Outcome, ...]
    initial: Predictors | None
    bias: np.ndarray


class _Entries:
    """The vector while it is being built, on the natural scale."""

    def __init__(self) -> None:
        self.kinds: list[str] = []
        self.names: list[str] = []
        self.labels: list[str] = []
        self.values: list[float] = []
        self.ranges: list[tuple[float, float]] = []
        self.leader: list[int] = []
        self.sign: list[float] = []

    def add(self, kind: str, labels: Sequence[str], values: Iterable[float], name: str | None = None) -> np.ndarray:
        """`name` is what ``hconstraint`` and ``hranges`` call the entries."""
        start = len(self.kinds)
        if start + len(labels) > MOST_PARAMETERS:
            raise InputError(f"The model has more than {MOST_PARAMETERS:,} parameters, which is the limit.")
        self.kinds += [kind] * len(labels)
        self.names += [name or ""] * len(labels)
        self.labels += labels
        self.values += values
        self.ranges += [(0.0, np.inf) if kind == "qbase" else RANGES.get(kind, _UNBOUNDED)] * len(labels)
        self.leader += range(start, len(self.kinds))
        self.sign += [1.0] * len(labels)
        return np.arange(start, len(self.kinds))

    def named(self, name: Any, argument: str) -> np.ndarray:
        positions = np.flatnonzero([known == name for known in self.names])
        if not positions.size:
            raise InputError(
                f"The parameter {name!r} in {argument} is unknown.{suggestion(name, filter(None, self.names))}"
            )
        return positions

    def tie(self, positions: np.ndarray, groups: Any, argument: str, signed: bool = False) -> None:
        first: dict[float, int] = {}
        for position, group in zip(positions.tolist(), vector(argument, groups, len(positions)), strict=True):
            self.leader[position] = first.setdefault(abs(group) if signed else group, position)
            self.sign[position] = -1.0 if signed and group < 0 else 1.0


def _by_name(value: Any, argument: str) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{argument} must be a dict, keyed by name, not {type(value).__name__}.")
    return value or {}


def _effect_starts(given: Any, argument: str, labels: list[str], uses: np.ndarray) -> np.ndarray:
    """Starting effects by design column and predictor. As in R, what does not fit is ignored with a warning."""
    starts = np.zeros(uses.shape)
    if isinstance(given, list | tuple) and len(given) == len(labels):
        given = dict(zip(labels, given, strict=True))
    for name, values in _by_name(given, argument).items():
        if name not in labels:
            warn(f"The covariate {name!r} in {argument} is unknown, and is ignored.{suggestion(name, labels)}")
            continue
        numbers, used = vector(f"{argument}[{name!r}]", values), uses[labels.index(name)]
        if len(numbers) == used.sum():
            starts[labels.index(name), used] = numbers
        else:
            warn(f"{argument}[{name!r}] has length {len(numbers)}, but should have length {used.sum()}; it is ignored.")
    return starts


def _tie_effects(entries: _Entries, given: Any, argument: str, predictors: Predictors, uses: np.ndarray) -> None:
    labels = predictors.covariates.labels
    if given is not None and not labels:
        warn(f"{argument} is ignored, since there are no covariates.")
        return
    for name, groups in _by_name(given, argument).items():
        if name not in labels:
            raise InputError(
                f"The covariate {name!r} in {argument} is not in the model. Its columns are {', '.join(labels)}: "
                "a factor has one for each level but the first."
            )
        positions, used = predictors.effects[labels.index(name)], uses[labels.index(name)]
        entries.tie(positions[used], groups, f"{argument}[{name!r}]", signed=True)
        entries.tie(positions[~used], np.ones((~used).sum()), argument)


def _add_effects(entries: _Entries, kind: str, labels: list[list[str]], starts: np.ndarray) -> np.ndarray:
    return entries.add(kind, [label for row in labels for label in row], starts.ravel().tolist()).reshape(starts.shape)


def _add_rates(
    entries: _Entries, spec: Specification, transitions: Transitions, covariates: Covariates, uses: np.ndarray
) -> Predictors:
    pairs = [f"[{source},{target}]" for source, target in transitions.pairs]
    intercepts = entries.add(
        "qbase", [f"logq{pair}" for pair in pairs], transitions.initial[transitions.initial > 0].tolist()
    )
    if spec.qconstraint is not None:
        entries.tie(intercepts, spec.qconstraint, "qconstraint")
    starts = _effect_starts(spec.covinits, "covinits", covariates.labels, uses)
    effects = _add_effects(entries, "qcov", [[label + pair for pair in pairs] for label in covariates.labels], starts)
    rates = Predictors(covariates, intercepts, effects)
    _tie_effects(entries, spec.constraint, "constraint", rates, uses)
    return rates


def _outcome_labels(emission: Emission, misclassified: bool) -> list[str]:
    where = f"{emission.state + 1}" if emission.column is None else f"{emission.state + 1},{emission.column + 1}"
    labels = []
    for index, (kind, _) in enumerate(emission.distribution.entries()):
        if kind in ("p", "p0", "pbase"):
            labels.append(f"{'logit' * (kind == 'p')}{'e' if misclassified else 'p'}[{where},{index - 1}]")
        else:
            labels.append(
                f"{'' if kind not in RANGES else 'logit_' if RANGES[kind][1] == 1 else 'log_'}{kind}[{where}]"
            )
    return labels


def _add_outcomes(
    entries: _Entries, spec: Specification, hidden: Hidden, covariates: Sequence[Covariates]
) -> tuple[Outcome, ...]:
    blocks = []
    for emission in hidden.emissions:
        labelled = zip(
            emission.distribution.entries(), _outcome_labels(emission, hidden.ematrix is not None), strict=True
        )
        blocks.append(np.concatenate([entries.add(kind, [label], [value], kind) for (kind, value), label in labelled]))
    outcomes, first_effect = [], len(entries.kinds)
    for emission, positions, design in zip(hidden.emissions, blocks, covariates, strict=True):
        located = np.array([at for at in positions if entries.kinds[at] == emission.distribution.location], int)
        effects = [
            entries.add("hcov", [entries.labels[at].replace("[", f".{label}[", 1)], [0.0], label)[0]
            for at in located
            for label in design.labels
        ]
        by_column = np.array(effects, int).reshape(len(located), len(design.labels)).T
        outcomes.append(Outcome(emission, positions, Predictors(design, located, by_column)))

    if hidden.ematrix is not None:
        errors = misclassification(outcomes)
        if spec.econstraint is not None:
            entries.tie(errors.intercepts, spec.econstraint, "econstraint")
        if spec.misccovariates is not None:
            everywhere = np.ones(errors.effects.shape, bool)
            starts = _effect_starts(spec.misccovinits, "misccovinits", errors.covariates.labels, everywhere)
            entries.values[first_effect:] = starts.T.ravel().tolist()
            _tie_effects(entries, spec.miscconstraint, "miscconstraint", errors, everywhere)
    elif spec.hmodel is not None:
        if spec.hcovariates is not None:
            entries.values[first_effect:] = _flat_starts(spec.hcovinits, "hcovinits", len(entries.kinds) - first_effect)
        for name, groups in _by_name(spec.hconstraint, "hconstraint").items():
            entries.tie(entries.named(name, "hconstraint"), groups, f"hconstraint[{name!r}]")
        _restrict_ranges(entries, spec.hranges)
    return tuple(outcomes)


def misclassification(outcomes: Sequence[Outcome]) -> Predictors:
    """The log odds of all the errors of an ``ematrix``, row by row."""
    parts = [outcome.predictors for outcome in outcomes if outcome.predictors.intercepts.size] or [
        outcomes[0].predictors
    ]
    return Predictors(
        parts[0].covariates,
        np.concatenate([part.intercepts for part in parts]),
        np.hstack([part.effects for part in parts]),
    )


def _flat_starts(given: Any, argument: str, length: int) -> list[float]:
    def flat(value: Any) -> list[float]:
        if isinstance(value, Mapping | list | tuple):
            return [leaf for part in (value.values() if isinstance(value, Mapping) else value) for leaf in flat(part)]
        return [] if value is None else vector(argument, value).tolist()

    if given is not None and len(flat(given)) != length:
        warn(f"{argument} has {len(flat(given))} values, but there are {length} effects; it is ignored.")
    return flat(given) if len(flat(given)) == length else [0.0] * length


def _restrict_ranges(entries: _Entries, hranges: Any) -> None:
    for name, limits in _by_name(hranges, "hranges").items():
        positions, argument = entries.named(name, "hranges"), f"hranges[{name!r}]"
        sides = dict(zip(("lower", "upper"), limits, strict=False)) if isinstance(limits, list | tuple) else limits
        if not isinstance(sides, Mapping) or set(sides) != {"lower", "upper"} or name in ("p", "p0", "pbase"):
            raise InputError(
                f'{argument} must be a dict of "lower" and "upper", for a parameter that is not a category\'s.'
            )
        lower, upper = (vector(argument, sides[side], finite=False) for side in ("lower", "upper"))
        given = max(len(lower), len(upper))
        if given > len(positions) or min(len(lower), len(upper)) not in (1, given):
            raise InputError(
                f"{argument} needs a lower and an upper limit for each of up to {len(positions)} parameters."
            )
        for position, low, high in zip(positions, np.resize(lower, given), np.resize(upper, given), strict=False):
            lowest, highest = entries.ranges[position]
            if low < lowest or high > highest:
                warn(f"{argument} goes beyond the possible range, {lowest:g} to {highest:g}, and is cut to it.")
            low, high = entries.ranges[position] = max(low, lowest), min(high, highest)
            if not low <= entries.values[position] <= high or low == high:
                raise InputError(
                    f"The initial value {entries.values[position]:g} of {name} is outside "
                    f"its allowed range [{low:g}, {high:g}]."
                )
            if entries.kinds[position] != "hcov":
                entries.labels[position] = f"ranged_{name}[{entries.labels[position].partition('[')[2]}"


def _add_initial(
    entries: _Entries, spec: Specification, start: np.ndarray, covariates: Covariates
) -> tuple[Predictors, Simplex]:
    base = int(entries.add("initpbase", ["init[1]"], [start[0]])[0])
    for state, value in enumerate(start[1:].tolist(), 2):
        entries.add("initp" if value else "initp0", [f"{'logit' * (value > 0)}init[{state}]"], [value])
    states = np.flatnonzero(start)[1:]
    given, shape = spec.initcovinits, (len(covariates.labels), len(states))
    if isinstance(given, Mapping) and set(given) <= set(covariates.labels):
        starts = _effect_starts(given, "initcovinits", covariates.labels, np.ones(shape, bool))
    else:
        starts = np.reshape(_flat_starts(given, "initcovinits", shape[0] * shape[1]), shape)
    labels = [[f"logitinit.{label}[{state + 1}]" for state in states] for label in covariates.labels]
    return Predictors(covariates, base + states, _add_effects(entries, "initpcov", labels, starts)), Simplex(
        base, base + states
    )


def lay_out(
    spec: Specification,
    transitions: Transitions,
    enrollment: Enrollment,
    hidden: Hidden | None,
    rate_covariates: Covariates,
    uses: np.ndarray,
    outcome_covariates: Sequence[Covariates],
    initial_covariates: Covariates,
) -> Layout:
    entries = _Entries()
    rates = _add_rates(entries, spec, transitions, rate_covariates, uses)
    outcomes = () if hidden is None else _add_outcomes(entries, spec, hidden, outcome_covariates)
    initial, initial_simplex = None, None
    if hidden is not None and hidden.estimates_initprobs and hidden.initprobs is not None:
        initial, initial_simplex = _add_initial(entries, spec, hidden.initprobs, initial_covariates)
    bias = np.zeros(0, int)
    if enrollment.death_bias is not None:
        values = {"death_bias_c": enrollment.death_bias.c, "death_bias_d": enrollment.death_bias.d}
        bias = np.concatenate([entries.add(name, [name], [value]) for name, value in values.items()])

    kinds, (lower, upper) = np.array(entries.kinds), np.array(entries.ranges).T
    categories = tuple(
        Simplex(int(position), outcome.predictors.intercepts)
        for outcome in outcomes
        for position in outcome.positions[kinds[outcome.positions] == "pbase"]
    )
    start = to_working(np.array(entries.values), lower, upper)
    for simplex in (*categories, *([initial_simplex] if initial_simplex else [])):
        start[simplex.others] = np.log(start[simplex.others] / start[simplex.base])
    parameters = Parameters(
        kinds,
        entries.labels,
        start,
        lower,
        upper,
        np.array(entries.leader),
        np.array(entries.sign),
        bias[:0],
        categories,
        initial_simplex,
    )
    countable = np.setdiff1d(parameters.distinct, rates.effects[~uses])
    parameters = replace(parameters, free=_not_fixed(spec.fixedpars, countable))
    _check_starts(parameters)
    return Layout(parameters, rates, uses, outcomes, initial, bias)


def _not_fixed(fixedpars: Any, countable: np.ndarray) -> np.ndarray:
    if fixedpars is None or isinstance(fixedpars, bool | np.bool_):
        return countable[:0] if fixedpars else countable
    numbers = vector("fixedpars", fixedpars)
    if np.asarray(fixedpars).dtype == bool or not np.isin(numbers, np.arange(1, len(countable) + 1)).all():
        raise InputError(
            f"fixedpars must be True, or numbers of parameters from 1 to {len(countable)}; got {fixedpars!r}."
        )
    return np.delete(countable, numbers.astype(int) - 1)


def _check_starts(parameters: Parameters) -> None:
    for position in parameters.free[~np.isfinite(parameters.start[parameters.free])][:1]:
        raise InputError(
            f"The initial value of {parameters.labels[position]} is at the edge of its range. "
            "Start it inside the range, or hold it there with fixedpars."
        )
    if np.isnan(parameters.expand(parameters.start[parameters.free])).any():
        raise InputError("With the constraints applied, the starting probabilities of an outcome sum to more than 1.")
