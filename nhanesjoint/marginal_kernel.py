"""The log posterior of the survival parameters with the latents integrated out, and its exact gradient.

Work on the integration points is in single precision, which doubles what a vector instruction does; totals are in
double. The rounding, about 1e-4 in the log density of 15,000 people, is far below the integration error.
"""

import math

import numpy as np

from lifecourse.compiled import kernel
from nhanesjoint.coordinates import SOFTNESS
from nhanesjoint.model import BETA_PRIOR_SCALE, GOMPERTZ_PRIOR_SCALE
from nhanesjoint.quadrature import LANES

# Rows of the array that describes people; their mean covariates follow.
EXIT_AGE, TIME, EVENT, FIRST_COVARIATE = range(4)

# Sums may be reordered, so that they vectorise; infinities and NaN keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}

_TAYLOR = tuple(np.float32(1 / math.factorial(order)) for order in range(6, -1, -1))
_LOG_2_HEAD, _LOG_2_TAIL = np.float32(0.6875), np.float32(math.log(2) - 0.6875)
_EXP_LIMIT = np.float32(60)


@kernel(fastmath={"contract"})
def exponentiate(values: np.ndarray, out: np.ndarray) -> None:
    """Single-precision exp, in operations that vectorise. It is zero below -60 and constant above 60."""
    for index in range(len(values)):
        bounded = min(max(values[index], -_EXP_LIMIT), _EXP_LIMIT)
        exponent = np.rint(bounded * np.float32(1 / math.log(2)))
        remainder = bounded - exponent * _LOG_2_HEAD - exponent * _LOG_2_TAIL
        series = np.float32(0)
        for coefficient in _TAYLOR:
            series = series * remainder + coefficient
        power_of_two = np.int32((np.int32(exponent) + 127) << 23).view(np.float32)
        out[index] = series * power_of_two if bounded > -_EXP_LIMIT else np.float32(0)


@kernel(fastmath=_REORDER)
def _combine(coefficients: np.ndarray, rows: np.ndarray, first: int, out: np.ndarray) -> None:
    """The combination of a stretch of rows."""
    for index in range(len(out)):
        out[index] = 0
    for row in range(len(rows)):
        values, factor = rows[row][first : first + len(out)], np.float32(coefficients[row])
        for index in range(len(out)):
            out[index] += factor * values[index]


@kernel(fastmath=_REORDER)
def _project(factors: np.ndarray, rows: np.ndarray, first: int, totals: np.ndarray) -> None:
    """Add each row's dot product with `factors`, over the same stretch."""
    for row in range(len(rows)):
        values, total = rows[row][first : first + len(factors)], np.float32(0)
        for index in range(len(factors)):
            total += factors[index] * values[index]
        totals[row] += total


@kernel(fastmath=_REORDER)
def _average(
    predictor: np.ndarray, weight: np.ndarray, event: np.ndarray, lanes: np.ndarray, work: np.ndarray, points: int
) -> None:
    """Average ``exp(event * predictor - hazard * exp(predictor))`` over one block's points.

    `lanes` brings the hazard, and takes away the greatest exponent, the average divided by its exponential, and the
    derivative of the log-likelihood by the log hazard. `predictor` becomes the derivative by each point's predictor.
    """
    hazard, peak, mass, residual = lanes[0], lanes[1], lanes[2], lanes[3]
    ratio, share = work[0][: points * LANES], work[1][: points * LANES]
    exponentiate(predictor, ratio)
    for lane in range(LANES):
        peak[lane], mass[lane], residual[lane] = -np.inf, 0, 0
    for point in range(points):
        for lane in range(LANES):
            at = point * LANES + lane
            ratio[at] *= hazard[lane]
            predictor[at] = event[lane] * predictor[at] - ratio[at]
            peak[lane] = max(peak[lane], predictor[at])
    for point in range(points):
        for lane in range(LANES):
            predictor[point * LANES + lane] -= peak[lane]
    exponentiate(predictor, share)
    for point in range(points):
        for lane in range(LANES):
            at = point * LANES + lane
            weighted = weight[at] * share[at]
            score = weighted * (event[lane] - ratio[at])
            predictor[at] = score
            mass[lane] += weighted
            residual[lane] += score
    for lane in range(LANES):
        hazard[lane] = np.float32(1) / mass[lane]
        residual[lane] *= hazard[lane]
    for point in range(points):
        for lane in range(LANES):
            predictor[point * LANES + lane] *= hazard[lane]


@kernel(fastmath=_REORDER)
def log_likelihood(
    natural: np.ndarray,
    people: np.ndarray,
    group: np.ndarray,
    offsets: np.ndarray,
    deviation: np.ndarray,
    weight: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The survival log-likelihood at `natural` (beta, levels, theta); adds to `gradient`."""
    covariates = len(people) - FIRST_COVARIATE
    groups = (len(natural) - covariates) // 2
    first_latent = covariates - len(deviation)
    work = np.empty((3, offsets[1]), np.float32)  # The first block has the most points.
    lanes, logs = np.empty((4, LANES), np.float32), np.empty(2 * LANES, np.float32)
    exps, hazard_age = np.empty(2 * LANES, np.float32), np.empty(LANES)
    total = 0.0
    for block in range(len(offsets) - 1):
        start, stop = block * LANES, (block + 1) * LANES
        exit_age, time, event = people[EXIT_AGE][start:stop], people[TIME][start:stop], people[EVENT][start:stop]
        members = group[start:stop]

        # The cumulative hazard at each person's mean covariates, and its log's derivative by theta.
        _combine(natural, people[FIRST_COVARIATE:], start, logs[:LANES])
        for lane in range(LANES):
            theta = natural[covariates + groups + members[lane]]
            logs[lane] += natural[covariates + members[lane]] + theta * exit_age[lane]
            logs[LANES + lane] = -theta * time[lane]
        exponentiate(logs, exps)
        for lane in range(LANES):
            span = -np.float64(logs[LANES + lane])
            series = 1 / 2 - span * (1 / 6 - span * (1 / 24 - span / 120))
            curved = (exps[LANES + lane] - 1.0 + span) / span**2 if span > 0.1 else series
            fraction = 1 - span * curved  # (1 - exp(-span)) / span
            lanes[0, lane] = exps[lane] * time[lane] * fraction
            hazard_age[lane] = exit_age[lane] + time[lane] * (curved / fraction - 1)
            total += event[lane] * logs[lane]

        first, last = offsets[block], offsets[block + 1]
        terms = work[2][: last - first]
        _combine(natural[first_latent:], deviation, first, terms)
        _average(terms, weight[first:last], event, lanes, work, (last - first) // LANES)
        _project(terms, deviation, first, gradient[first_latent:])
        _project(lanes[3], people[FIRST_COVARIATE:], start, gradient)
        for chunk in range(0, LANES, 8):
            product = 1.0  # One logarithm serves eight people.
            for lane in range(chunk, chunk + 8):
                product *= lanes[2, lane]
                total += lanes[1, lane]
            total += math.log(product)
        for lane in range(LANES):
            residual = lanes[3, lane]
            by_theta = event[lane] * exit_age[lane] - (event[lane] - residual) * hazard_age[lane]
            gradient[covariates + members[lane]] += residual
            gradient[covariates + groups + members[lane]] += by_theta
    return total


@kernel
def log_posterior(
    position: np.ndarray,
    shift: np.ndarray,
    pivot: np.ndarray,
    people: np.ndarray,
    group: np.ndarray,
    offsets: np.ndarray,
    deviation: np.ndarray,
    weight: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Likelihood, priors and Jacobian at a position; `shift` is the centring less the reference covariates."""
    covariates, groups = len(shift), len(pivot)
    natural = position.copy()
    for slope in range(covariates + groups, len(position)):
        softened = SOFTNESS * math.log1p(math.exp(-abs(position[slope]) / SOFTNESS))
        natural[slope] = max(position[slope], 0.0) + softened
    total = log_likelihood(natural, people, group, offsets, deviation, weight, gradient)

    offset = 0.0
    for covariate in range(covariates):
        beta = position[covariate]
        offset += beta * shift[covariate]
        total -= math.log1p(beta * beta / BETA_PRIOR_SCALE**2)
        gradient[covariate] -= 2 * beta / (BETA_PRIOR_SCALE**2 + beta * beta)
    for index in range(groups):
        level, slope = covariates + index, covariates + groups + index
        theta = natural[slope]
        log_B = position[level] - theta * pivot[index] + offset
        squared_B = math.exp(2 * log_B) / GOMPERTZ_PRIOR_SCALE**2
        log_jacobian = (position[slope] - theta) / SOFTNESS
        total += log_B - squared_B / 2 - theta * theta / (2 * GOMPERTZ_PRIOR_SCALE**2) + log_jacobian
        gradient[level] += 1 - squared_B
        for covariate in range(covariates):
            gradient[covariate] += (1 - squared_B) * shift[covariate]
        by_theta = gradient[slope] - (1 - squared_B) * pivot[index] - theta / GOMPERTZ_PRIOR_SCALE**2
        gradient[slope] = (by_theta - 1 / SOFTNESS) * math.exp(log_jacobian) + 1 / SOFTNESS
    return total if math.isfinite(total) else -math.inf
