"""The distribution of the statistic under the model: a weighted sum of chi-squares (Titman 2009)."""

from dataclasses import replace

import numpy as np

from msmpy.assessment.pearson.cells import Columns
from msmpy.assessment.pearson.moves import Moves
from msmpy.fitting.objective import Objective
from msmpy.likelihood import Likelihood
from msmpy.outputs.core import Fitted
from msmpy.outputs.fields import information

_STEP = 1e-5


def chi_square_weights(
    moves: Moves, cells: np.ndarray, columns: Columns, chances: np.ndarray, expected: np.ndarray, corrected: bool | None
) -> np.ndarray:
    """The eigenvalues of the covariance of the standardised residuals, largest first.

    `chances` has each interval's probabilities of the next state. Estimation takes variance out of the counts.
    """
    fit, model, (rows, width) = moves.fit, moves.fit.model, expected.shape
    members = columns.members[moves.source, :-1]

    def by_cell(values: np.ndarray) -> np.ndarray:
        totals = np.zeros((rows, *values.shape[1:]))
        np.add.at(totals, cells, values)
        return totals

    own = np.einsum("ns,nsc->nc", chances, members)
    blocks = np.zeros((rows, width, rows, width))
    for cell in range(rows):
        inside = own[cells == cell]
        blocks[cell, :, cell] = np.diag(inside.sum(axis=0)) - inside.T @ inside
    covariance = blocks.reshape(rows * width, -1)
    if model.parameters.free.size:
        basis, everyone = Objective(fit.likelihood, model.parameters).basis, np.arange(len(cells))
        before, weights = (
            np.eye(model.transitions.states)[moves.source, None],
            model.weights[model.observations.subject[moves.end]],
        )
        slopes, weighted = np.zeros((2, len(basis), rows * width))
        for index, step in enumerate(_STEP * basis.T):
            points = model.parameters.expand(fit.estimate.free + np.array([step, -step]))
            up, down = moves.carried(points, everyone, moves.length, before, as_r=False)[:, :, 0]
            each = np.einsum("ns,nsc->nc", (up - down) / (2 * _STEP), members)
            slopes[index], weighted[index] = by_cell(each).ravel(), by_cell(each * weights[:, None]).ravel()
        curvature = scatter = basis.T @ np.asarray(information(fit, corrected)) @ basis / 2
        if model.spec.subject_weights is not None:
            squared = Fitted(Likelihood(replace(model, weights=model.weights**2)), fit.estimate, fit.settings)
            scatter = basis.T @ np.asarray(information(squared, corrected)) @ basis / 2
        pulls = np.linalg.lstsq(curvature, slopes)[0]
        covariance += pulls.T @ scatter @ pulls - pulls.T @ weighted - weighted.T @ pulls
    used = expected.ravel() > 0
    scale = 1 / np.sqrt(expected.ravel()[used])
    return np.linalg.eigvalsh(covariance[np.ix_(used, used)] * np.outer(scale, scale))[::-1]


def upper_tail(weights: np.ndarray, value: float) -> float:
    """The probability that the weighted sum exceeds a value, by Imhof's (1961) inversion; 0 below its error."""
    from scipy.integrate import quad

    if value <= 0 or not weights.any():
        return float(value <= 0)
    weights, value = weights / np.abs(weights).max(), value / np.abs(weights).max()

    def transform(u: float) -> complex:
        return complex(np.exp(-0.5 * np.log(1 - 1j * weights * u).sum()))

    # Up to the first half turn the scale is the difficulty; beyond it, the oscillation, which has its own rules.
    turn, options = 2 * np.pi / value, {"full_output": 1, "limit": 400, "epsabs": 1e-11}
    parts = [
        quad(lambda v: (transform(np.exp(v)) * np.exp(-0.5j * value * np.exp(v))).imag, -45, np.log(turn), **options),
        *(
            quad(part, *span, weight=weight, wvar=value / 2, **options)
            for span in ((turn, turn + 2), (turn + 2, np.inf))
            for part, weight in ((lambda u: transform(u).imag / u, "cos"), (lambda u: -transform(u).real / u, "sin"))
        ),
    ]
    tail, error = 0.5 + sum(part[0] for part in parts) / np.pi, sum(part[1] for part in parts)
    return 0.0 if tail < max(error, 1e-12) else min(tail, 1.0)
