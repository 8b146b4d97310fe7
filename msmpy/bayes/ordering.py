"""Order constraints, met exactly by a change of variables.

Taken in an order that respects the constraints, each parameter lies above the largest of those that must be below it,
and under the least number that bounds it or any parameter above it. The map from free coordinates is then triangular
and reaches every point of the region.
"""

import graphlib
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lifecourse.errors import InputError

# A parameter's position, or a fixed number.
Term = int | float


@dataclass(frozen=True)
class _Bounded:
    position: int
    below: tuple[int, ...]
    floor: float
    ceiling: float
    room: int  # The longest run of parameters, this one first, that must fit under the ceiling.


def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))


def _logistic(value: float) -> float:
    return math.exp(-_softplus(-value))


class Ordering:
    """A one-to-one map from free coordinates to the parameters that meet `chains`.

    Parameters
    ----------
    chains : iterable of sequences
        Each holds positions (int) and numbers (float) that must increase.
    labels : sequence of str
        The parameters' names, for messages.
    scales : numpy.ndarray
        A rough posterior SD for each parameter. Further than this from a bound, the map is nearly linear.
    """

    def __init__(self, chains: Iterable[Sequence[Term]], labels: Sequence[str], scales: np.ndarray) -> None:
        self._scales = np.asarray(scales, dtype=float)
        below: dict[int, set[int]] = {}
        floors, ceilings = [-math.inf] * len(labels), [math.inf] * len(labels)
        for low, high in itertools.chain.from_iterable(map(itertools.pairwise, chains)):
            if isinstance(high, int):
                below.setdefault(high, set())
            if isinstance(low, int) and isinstance(high, int):
                below[high].add(low)
            elif isinstance(high, int):
                floors[high] = max(floors[high], low)
            elif isinstance(low, int):
                below.setdefault(low, set())
                ceilings[low] = min(ceilings[low], high)
            elif not low <= high:
                raise InputError(f"order asks for {low:g} to be below {high:g}.")
        try:
            rising = list(graphlib.TopologicalSorter(below).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"order goes in a circle: {' < '.join(labels[k] for k in error.args[1])}.") from None
        room = dict.fromkeys(rising, 1)
        for high in reversed(rising):
            if not floors[high] < ceilings[high]:
                raise InputError(
                    f"order leaves no room for {labels[high]}: it must exceed {floors[high]:g} "
                    f"and be below {ceilings[high]:g}."
                )
            for low in below.get(high, ()):
                ceilings[low], room[low] = min(ceilings[low], ceilings[high]), max(room[low], room[high] + 1)
        self._steps = [_Bounded(k, tuple(sorted(below.get(k, ()))), floors[k], ceilings[k], room[k]) for k in rising]

    def _lower(self, step: _Bounded, values: np.ndarray) -> tuple[float, int | None]:
        """The lower bound, and the parameter that sets it, if one does."""
        highest = max(step.below, key=values.__getitem__, default=None)
        return (step.floor, None) if highest is None or values[highest] <= step.floor else (values[highest], highest)

    def constrain(self, free: np.ndarray) -> tuple[np.ndarray, float, list[tuple]]:
        """The parameters, the log Jacobian (up to a constant), and the derivatives that `pull_back` needs."""
        values, log_jacobian = free.copy(), 0.0
        tape: list[tuple] = []
        for step in self._steps:
            k, scale = step.position, self._scales[step.position]
            lower, source = self._lower(step, values)
            u = free[k] / scale
            share, rest = _logistic(u), _logistic(-u)
            if lower > -math.inf and step.ceiling < math.inf:
                width = np.float64(step.ceiling - lower)
                values[k] = lower + width * share
                log_jacobian += np.log(width) - _softplus(u) - _softplus(-u)
                tape.append((k, width * share * rest / scale, (rest - share) / scale, source, rest, -1 / width))
            elif lower > -math.inf:
                values[k] = lower + scale * _softplus(u)
                log_jacobian -= _softplus(-u)
                tape.append((k, share, rest / scale, source, 1.0, 0.0))
            elif step.ceiling < math.inf:
                values[k] = step.ceiling - scale * _softplus(-u)
                log_jacobian -= _softplus(u)
                tape.append((k, rest, -share / scale, None, 0.0, 0.0))
        return values, log_jacobian, tape

    @staticmethod
    def pull_back(gradient: np.ndarray, tape: list[tuple]) -> np.ndarray:
        """The gradient of a log density plus the log Jacobian by the free coordinates, from that by the parameters."""
        gradient = gradient.copy()
        for k, slope, jacobian_slope, source, slope_by_lower, jacobian_by_lower in reversed(tape):
            if source is not None:
                gradient[source] += gradient[k] * slope_by_lower + jacobian_by_lower
            gradient[k] = gradient[k] * slope + jacobian_slope
        return gradient

    def free_near(self, wanted: np.ndarray) -> np.ndarray:
        """The free coordinates of `wanted`, with each parameter that is on or past a bound moved a little inside."""
        values, free = wanted.copy(), wanted.copy()
        for step in self._steps:
            k, scale = step.position, self._scales[step.position]
            lower = self._lower(step, values)[0]
            margin = min(scale / 2, (step.ceiling - lower) / (step.room + 2))
            values[k] = min(max(values[k], lower + margin), step.ceiling - step.room * margin)
            above, under = (values[k] - lower) / scale, (step.ceiling - values[k]) / scale
            if math.isfinite(above + under):
                free[k] = scale * math.log(above / under)
            elif math.isfinite(gap := min(above, under)):
                free[k] = math.copysign(scale, under - above) * (gap + math.log(-math.expm1(-gap)))
        return free
