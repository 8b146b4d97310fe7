"""The log posterior of the survival parameters with the latents integrated out, and its exact gradient.

Work on the integration points is in single precision, which doubles what a vector instruction does; totals are in
double. The rounding, about 1e-4 in the log density of 15,000 people, is far below the integration error.
"""

import math

import numpy as np

from lifecourse.compiled import kernel
from nhanesjoint.coordinates import SOFTNESS
from nhanesjoint.model import BETA_PRIOR_SCALE, GOMPERTZ_PRIOR_SCALE

# Rows of each block of the (block, row, lane) array that describes people; then come their mean covariates
# and the variances of the latent ones.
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
def _combine(coefficients: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """``coefficients @ rows``, where the rows lie end to end and each is as long as `out`."""
    for index in range(len(out)):
        out[index] = 0
    for row in range(len(coefficients)):
        values, factor = rows[row * len(out) :], np.float32(coefficients[row])
        for index in range(len(out)):
            out[index] += factor * np.float32(values[index])


@kernel(fastmath=_REORDER)
def _project(rows: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """``rows @ factors``, for rows laid out in the same way."""
    for row in range(len(out)):
        values, total = rows[row * len(factors) :], np.float32(0)
        for index in range(len(factors)):
            total += factors[index] * np.float32(values[index])
        out[row] = total


@kernel(fastmath=_REORDER)
def _average(predictor: np.ndarray, weight: np.ndarray, event: np.ndarray, lanes: np.ndarray, work: np.ndarray) -> None:
    """Average ``exp(event * z - exposure * exp(z))`` over one block's points, where z is the log hazard at exit.

    `predictor` brings each point's part of z, and takes away the derivative of the log-likelihood by it. The rows of
    `lanes` bring the exposure and the rest of z. The last three take away the greatest exponent, the average divided by
    its exponential, and the derivative by a person's log hazard.
    """
    exposure, peak, mass, residual = lanes[0], lanes[1], lanes[2], lanes[3]
    ratio, share = work[0], work[1]
    width = len(event)  # Given a constant, the compiler would unroll these loops and not vectorise them.
    for start in range(0, len(predictor), width):
        exponents = predictor[start:]
        for lane in range(width):
            exponents[lane] += peak[lane]
    exponentiate(predictor, ratio)
    for lane in range(width):
        peak[lane], mass[lane], residual[lane] = -np.inf, 0, 0
    for start in range(0, len(predictor), width):
        exponents, hazards = predictor[start:], ratio[start:]
        for lane in range(width):
            point_hazard = hazards[lane] * exposure[lane]
            exponent = event[lane] * exponents[lane] - point_hazard
            hazards[lane], exponents[lane], peak[lane] = point_hazard, exponent, max(peak[lane], exponent)
    for start in range(0, len(predictor), width):
        exponents = predictor[start:]
        for lane in range(width):
            exponents[lane] -= peak[lane]
    exponentiate(predictor, share)
    for start in range(0, len(predictor), width):
        scores, weights, shares, hazards = predictor[start:], weight[start:], share[start:], ratio[start:]
        for lane in range(width):
            weighted = weights[lane] * shares[lane]
            score = weighted * (event[lane] - hazards[lane])
            scores[lane] = score
            mass[lane] += weighted
            residual[lane] += score
    reciprocal = exposure
    for lane in range(width):
        reciprocal[lane] = np.float32(1) / mass[lane]
        residual[lane] *= reciprocal[lane]
    for start in range(0, len(predictor), width):
        scores = predictor[start:]
        for lane in range(width):
            scores[lane] *= reciprocal[lane]


@kernel(fastmath=_REORDER)
def log_likelihood(
    natural: np.ndarray,
    integrated: int,
    people: np.ndarray,
    group: np.ndarray,
    offsets: np.ndarray,
    deviation: np.ndarray,
    unit: np.ndarray,
    weight: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The survival log-likelihood at `natural` (beta, levels, theta); adds to `gradient`.

    People after the first `integrated` blocks get only a second-order approximation from their means and variances.
    """
    latents, width = unit.shape[1], people.shape[2]
    covariates = people.shape[1] - FIRST_COVARIATE - latents
    groups = (len(natural) - covariates) // 2
    work = np.empty((3, offsets[1]), np.float32)  # The first block has the most points.
    lanes, logs, exps = (
        np.empty((4, width), np.float32),
        np.empty(2 * width, np.float32),
        np.empty(2 * width, np.float32),
    )
    hazard_age, by_covariate = np.empty(width), np.empty(covariates)
    by_latent = by_covariate[:latents]
    total = 0.0
    for block in range(len(people)):
        exit_age, time, event = people[block, EXIT_AGE], people[block, TIME], people[block, EVENT]
        means, members = people[block].reshape(-1)[FIRST_COVARIATE * width :], group[block * width :]

        # Each person's log hazard at exit, for their mean covariates. Times `exposure`, the hazard is the cumulative
        # one, and `hazard_age` is the derivative of that one's log by theta.
        _combine(natural[:covariates], means, logs[:width])
        spans, decays, exposure = logs[width:], exps[width:], lanes[0]
        for lane in range(width):
            theta = natural[covariates + groups + members[lane]]
            logs[lane] += natural[covariates + members[lane]] + theta * exit_age[lane]
            spans[lane] = -theta * time[lane]
        exponentiate(logs, exps)
        for lane in range(width):
            span = -np.float64(spans[lane])
            series = 1 / 2 - span * (1 / 6 - span * (1 / 24 - span * (1 / 120)))
            curved = (decays[lane] - 1.0 + span) / span**2 if span > 0.1 else series
            fraction = 1 - span * curved  # (1 - exp(-span)) / span
            exposure[lane] = time[lane] * fraction
            hazard_age[lane] = exit_age[lane] + time[lane] * (curved / fraction - 1)

        peak, mass, residual = lanes[1], lanes[2], lanes[3]
        if block < integrated:
            first, last = offsets[block], offsets[block + 1]
            terms, points = work[2][: last - first], deviation[first * latents :]
            for latent in range(latents):
                by_latent[latent] = natural[covariates - latents + latent] * unit[block, latent]
            _combine(by_latent, points, terms)
            for lane in range(width):
                peak[lane] = logs[lane]
            _average(terms, weight[first:], event, lanes, work)
            _project(points, terms, by_latent)
            for latent in range(latents):
                gradient[covariates - latents + latent] += by_latent[latent] * unit[block, latent]
            for lane in range(width):
                total += peak[lane] + math.log(np.float64(mass[lane]))
        else:
            variances, half_variance, bend, gain = means[covariates * width :], peak, mass, spans
            for latent in range(latents):
                by_latent[latent] = natural[covariates - latents + latent] ** 2 / 2
            _combine(by_latent, variances, half_variance)
            one, two = np.float32(1), np.float32(2)
            for lane in range(width):
                expected = exps[lane] * exposure[lane]
                excess, half = event[lane] - expected, half_variance[lane]
                damping = one / (one + two * half * expected)  # Without it the gain would outgrow a large hazard.
                curvature = (excess * excess - expected) * damping
                gain[lane], bend[lane] = half * curvature - expected, curvature * damping
                residual[lane] = excess - half * expected * damping * (one + two * (excess + half * curvature))
            for lane in range(width):
                total += np.float64(gain[lane]) + event[lane] * logs[lane]
            _project(variances, bend, by_latent)
            for latent in range(latents):
                gradient[covariates - latents + latent] += by_latent[latent] * natural[covariates - latents + latent]

        _project(means, residual, by_covariate)
        for covariate in range(covariates):
            gradient[covariate] += by_covariate[covariate]
        for lane in range(width):
            by_theta = event[lane] * exit_age[lane] - (event[lane] - residual[lane]) * hazard_age[lane]
            gradient[covariates + members[lane]] += residual[lane]
            gradient[covariates + groups + members[lane]] += by_theta
    return total


@kernel
def log_posterior(
    position: np.ndarray,
    shift: np.ndarray,
    integrated: int,
    pivot: np.ndarray,
    people: np.ndarray,
    group: np.ndarray,
    offsets: np.ndarray,
    deviation: np.ndarray,
    unit: np.ndarray,
    weight: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Likelihood, priors and Jacobian at a position; `shift` is the centring less the reference covariates."""
    covariates, groups = len(shift), len(pivot)
    natural = position.copy()
    for slope in range(covariates + groups, len(position)):
        softened = SOFTNESS * math.log1p(math.exp(-abs(position[slope]) / SOFTNESS))
        natural[slope] = max(position[slope], 0.0) + softened
    total = log_likelihood(natural, integrated, people, group, offsets, deviation, unit, weight, gradient)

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
