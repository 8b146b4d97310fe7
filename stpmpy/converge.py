"""Running a corrected fit from several starts, and saying what is doubtful about the answer."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from lifecourse.errors import ConvergenceWarning, InputError, listed, warn
from stpmpy.newton import Controls, Maximum
from stpmpy.search import CUT_SHORT, MESSAGES

_CLEAR_OF_ZERO = 3.5  # standard errors


def best_maximum(
    run: Callable[[np.ndarray, Controls], Maximum | None],
    starts: Iterable[np.ndarray],
    controls: Controls,
    curvatures: Sequence[int],
    at_least: int = 1,
) -> Maximum:
    """Try the starts in turn, beyond the first `at_least` only while the best answer is in doubt.

    A shallow U can have its bottom on either side of the data, so it is a doubt too if one of the parameters at
    `curvatures` is not well clear of 0.
    """
    best = None
    tried: list[np.ndarray] = []
    for number, start in enumerate(starts, 1):
        if any(np.array_equal(start, earlier) for earlier in tried):
            continue
        tried.append(start)
        found = run(start, controls if best is None else replace(controls, options=None))
        if found is not None:
            margin = 0.0 if best is None else 1e-6 if best.converged or not found.converged else -1e-6
            if best is None or found.log_likelihood > best.log_likelihood + margin:
                best = found
        if best is not None:
            shallow = any(best.bounded[at] or best.x[at] < _CLEAR_OF_ZERO * best.se[at] for at in curvatures)
            doubtful = shallow or not best.converged or best.undetermined.any()
            if best.status in CUT_SHORT or (number >= at_least and not doubtful):
                break
    if best is None:
        raise InputError(
            "The likelihood has no value at the starting values or near them: within these bounds a variance, or the "
            "hazard at a death, is not positive."
        )
    return best


def warn_of_doubts(maximum: Maximum, labels: Sequence[str]) -> None:
    """Warn of a fit that did not converge, or that leaves parameters without a standard error."""
    names, doubts = np.array(labels), []
    if not maximum.converged:
        doubts.append(f"The fit did not converge, so its estimates cannot be trusted. {MESSAGES[maximum.status]}")
    if maximum.bounded.any():
        doubts.append(f"On a bound, and so without a standard error: {listed(names[maximum.bounded])}.")
    if maximum.converged and maximum.undetermined.any():
        doubts.append(f"These data do not determine {listed(names[maximum.undetermined])}: other values fit as well.")
    if doubts:
        warn(" ".join(doubts), ConvergenceWarning)
