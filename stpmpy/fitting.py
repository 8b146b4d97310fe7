"""The steps that `spm_continuous`, its linear variants and `spm_pobs` share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifecourse.errors import use_correction, warn
from lifecourse.results import Result
from stpmpy.arguments import is_absent, is_default, shaped
from stpmpy.converge import warn_of_doubts
from stpmpy.exact_fit import ExactFit, natural_bounds
from stpmpy.layouts import Intervals
from stpmpy.likelihood import Likelihood
from stpmpy.model import Model
from stpmpy.newton import Controls, Maximum
from stpmpy.results import Estimates, maximum_fields, search_fields
from stpmpy.search import checked_bounds, search_as_r
from stpmpy.starts import Sketch, sketch

_RESOLVED_PHASE = 5.0  # radians


@dataclass(frozen=True)
class Request:
    """A caller's starting values, bounds and controls. With `log_mu0`, those of mu0 are logarithms."""

    starts: Mapping[str, Any]
    lb: Any
    ub: Any
    controls: Controls
    corrected: bool | None
    log_mu0: bool = False

    def start(self, model: Model) -> np.ndarray:
        """The starts as one vector. If corrected, R's defaults give way to NaN, for the data to fill."""
        layout = model.layout
        start = layout.pack(
            {
                name: shaped(name, value, layout.shapes[name])
                for name, value in self.starts.items()
                if not (self.corrected and is_default(value))
            }
        )
        mu0 = model.positions("mu0")
        if not self.log_mu0:
            start[mu0] = np.maximum(start[mu0], 0.0)
        elif is_default(self.starts["mu0"]):
            start[mu0] = np.log(start[mu0])
        return start

    def bounds(self, model: Model) -> list[np.ndarray | None]:
        return [
            None if is_absent(bounds) else checked_bounds(name, bounds, model.layout.labels)
            for name, bounds in (("lb", self.lb), ("ub", self.ub))
        ]

    def exponentiated(self, model: Model, vector: Any) -> Any:
        """A vector with mu0 on its natural scale."""
        if vector is None or not self.log_mu0:
            return vector
        vector = vector.copy()
        vector[model.positions("mu0")] = np.exp(vector[model.positions("mu0")])
        return vector


def _bounds_of_r(model: Model, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tenth either side of the start, but 0 above a negative a and below a positive Q."""
    lower, upper = start - 0.1 * np.abs(start), start + 0.1 * np.abs(start)
    drift, risk = model.positions("a"), model.positions("Q", "slope")
    upper[drift[start[drift] <= 0]] = 0.0
    lower[risk[start[risk] > 0]] = 0.0
    if "p" in model.layout.index:
        upper[-1] = min(upper[-1], 1.0)
    return lower, upper


def fit_as_r(
    model: Model, log_likelihood: Callable[[np.ndarray], float], request: Request, flaws: Sequence[str]
) -> tuple[Estimates, dict[str, Any]]:
    """R's search; returns its last point, and the fields of the result."""
    start, labels, controls = request.start(model), model.layout.labels, request.controls
    lower, upper = (
        default if given is None else given
        for given, default in zip(request.bounds(model), _bounds_of_r(model, start), strict=True)
    )
    search, doubt = search_as_r(
        lambda x: log_likelihood(request.exponentiated(model, x)),
        start,
        (lower, upper),
        labels,
        controls.options or {},
        controls.stop_at_bound,
        controls.verbose,
    )
    use_correction(request.corrected, *flaws, doubt)
    x, limit = request.exponentiated(model, search.last), bool(((search.last == lower) | (search.last == upper)).any())
    return Estimates(labels, x), {**model.layout.unpack(x), **search_fields(search), "limit": limit}


def exact_problem(model: Model, likelihood: Likelihood, rows: Intervals, request: Request) -> ExactFit:
    lower, upper = (request.exponentiated(model, bounds) for bounds in request.bounds(model))
    return ExactFit(likelihood, model, sketch(rows), *natural_bounds(model, lower, upper))


def solve(problem: ExactFit, rows: Intervals, request: Request, splits: Sequence[Sequence[Sketch]] = ()) -> Maximum:
    model = problem.model
    maximum = problem.solve(request.exponentiated(model, request.start(model)), request.controls, splits)
    for roles in model.groups:
        if np.abs(np.linalg.eigvals(maximum.x[roles["a"]]).imag).max() * rows.gap.max() > _RESOLVED_PHASE:
            warn("The fitted biomarkers oscillate within one interval, so neither a nor the likelihood is reliable.")
    return maximum


def skewed(model: Model, se: np.ndarray) -> list[int]:
    """The positions of each mu0 whose theta was estimated."""
    return [int(roles["mu0"]) for roles in model.groups if "theta" in roles and se[roles["theta"]] > 0]


def corrected_fields(problem: ExactFit, maximum: Maximum) -> tuple[Estimates, dict[str, Any]]:
    """The estimates of a corrected fit, and the fields of its result."""
    layout, x = problem.model.layout, maximum.x
    warn_of_doubts(maximum, layout.labels)
    limit = bool(maximum.bounded.any() or (problem.lower == problem.upper).any())
    fields = {**layout.unpack(x), **maximum_fields(maximum), "limit": limit, "se": Result(**layout.unpack(maximum.se))}
    return Estimates(layout.labels, x, maximum.se, skewed(problem.model, maximum.se)), fields
