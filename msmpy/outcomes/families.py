"""Each parametric outcome family: its parameters, its support, and its log density with derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Density = tuple[np.ndarray, dict[str, np.ndarray]]
"""Log densities, and their derivatives by each parameter that can vary."""

_POSITIVE = ("sd", "sdlog", "rate", "shape", "scale", "shape1", "shape2", "sdp", "sderr", "disp", "df")
RANGES = dict.fromkeys(_POSITIVE, (0.0, math.inf)) | dict.fromkeys(("prob", "meanp"), (0.0, 1.0))
"""The parameters that are not free to take any value."""
CONSTANTS = frozenset({"lower", "upper", "size", "meanerr", "which", "ncats", "basecat"})
"""Parameters that are never estimated."""

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Family:
    """`log_density` and `support` take the outcomes, then the parameters by name.

    `support` may read only `CONSTANTS`. Covariates act on `location`, whose natural unit is `spread` if that is set.
    """

    log_density: Callable[..., Density]
    support: Callable[..., np.ndarray]
    location: str | None = None
    spread: str | None = None


def _special() -> Any:
    from scipy import special  # slow to import, and most models need none of it

    return special


def _anywhere(y: np.ndarray, **_: float) -> np.ndarray:
    return np.isfinite(y)


def _positive(y: np.ndarray, **_: float) -> np.ndarray:
    return np.isfinite(y) & (y > 0)


def _not_negative(y: np.ndarray, **_: float) -> np.ndarray:
    return np.isfinite(y) & (y >= 0)


def _between(y: np.ndarray, lower: float = 0.0, upper: float = 1.0, **_: float) -> np.ndarray:
    return np.isfinite(y) & (y >= lower) & (y <= upper)


def _count(y: np.ndarray, size: float = math.inf, **_: float) -> np.ndarray:
    return _between(y, 0, size) & (np.abs(y - np.round(y)) <= 1e-7 * np.maximum(y, 1))


def _up_to_size(y: np.ndarray, size: float, **_: float) -> np.ndarray:
    return _between(y, 0, size)


def _ratio(count: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """The derivative of ``count * log(probability)``."""
    return np.where(count == 0, 0.0, count / probability)


def _log_choose(size: float, y: np.ndarray) -> np.ndarray:
    return -np.log(size + 1) - _special().betaln(size - y + 1, y + 1)


def _normal_mass(mean: Any, sd: Any, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log probability of an interval, accurate in the tails, and its derivatives by mean and sd."""
    low, high = (lower - mean) / sd, (upper - mean) / sd
    near, far = _special().log_ndtr(np.minimum(high, -low)), _special().log_ndtr(np.minimum(low, -high))
    log_mass = near + np.log(-np.expm1(far - near))
    at_low, at_high = (np.exp(-0.5 * z * z - _LOG_ROOT_TWO_PI - log_mass) for z in (low, high))
    moments = [np.where(np.isfinite(z), z, 0.0) * height for z, height in ((low, at_low), (high, at_high))]
    return log_mass, (at_low - at_high) / sd, (moments[0] - moments[1]) / sd


def _uniform(y: np.ndarray, lower: float, upper: float) -> Density:
    return np.full(y.shape, -np.log(upper - lower)), {}


def _normal(y: np.ndarray, mean: Any, sd: Any) -> Density:
    z = (y - mean) / sd
    square = z * z
    return -0.5 * square - (np.log(sd) + _LOG_ROOT_TWO_PI), {"mean": z / sd, "sd": (square - 1) / sd}


def _lognormal(y: np.ndarray, meanlog: Any, sdlog: float) -> Density:
    value, slope = _normal(np.log(y), meanlog, sdlog)
    return value - np.log(y), {"meanlog": slope["mean"], "sdlog": slope["sd"]}


def _exponential(y: np.ndarray, rate: Any) -> Density:
    return np.log(rate) - rate * y, {"rate": 1 / rate - y}


def _gamma(y: np.ndarray, shape: float, rate: Any) -> Density:
    special = _special()
    value = shape * np.log(rate) + special.xlogy(shape - 1, y) - rate * y - special.gammaln(shape)
    return value, {"shape": np.log(rate * y) - special.digamma(shape), "rate": shape / rate - y}


def _weibull(y: np.ndarray, shape: float, scale: Any) -> Density:
    power = (y / scale) ** shape
    value = np.log(shape / scale) + _special().xlogy(shape - 1, y / scale) - power
    return value, {"shape": 1 / shape + np.log(y / scale) * (1 - power), "scale": shape * (power - 1) / scale}


def _poisson(y: np.ndarray, rate: Any) -> Density:
    return _special().xlogy(y, rate) - rate - _special().gammaln(y + 1), {"rate": _ratio(y, rate) - 1}


def _binomial(y: np.ndarray, size: float, prob: Any) -> Density:
    value = _log_choose(size, y) + _special().xlogy(y, prob) + _special().xlog1py(size - y, -prob)
    return value, {"prob": _ratio(y, prob) - _ratio(size - y, 1 - prob)}


def _beta_binomial(y: np.ndarray, size: float, meanp: Any, sdp: float) -> Density:
    betaln, digamma = _special().betaln, _special().digamma
    first, second = meanp / sdp, (1 - meanp) / sdp
    shared = digamma(first + second) - digamma(size + first + second)
    by_first, by_second = digamma(y + first) - digamma(first), digamma(size - y + second) - digamma(second)
    value = _log_choose(size, y) + betaln(y + first, size - y + second) - betaln(first, second)
    by_sdp = -(first * (by_first + shared) + second * (by_second + shared)) / sdp
    return value, {"meanp": (by_first - by_second) / sdp, "sdp": by_sdp}


def _negative_binomial(y: np.ndarray, disp: float, prob: Any) -> Density:
    special = _special()
    value = -np.log(y + disp) - special.betaln(disp, y + 1) + disp * np.log(prob) + special.xlog1py(y, -prob)
    by_disp = special.digamma(y + disp) - special.digamma(disp) + np.log(prob)
    return value, {"disp": by_disp, "prob": disp / prob - _ratio(y, 1 - prob)}


def _beta(y: np.ndarray, shape1: float, shape2: float) -> Density:
    special = _special()
    value = special.xlogy(shape1 - 1, y) + special.xlog1py(shape2 - 1, -y) - special.betaln(shape1, shape2)
    shared = special.digamma(shape1 + shape2)
    return value, {
        "shape1": np.log(y) - special.digamma(shape1) + shared,
        "shape2": np.log1p(-y) - special.digamma(shape2) + shared,
    }


def _student(y: np.ndarray, mean: Any, scale: float, df: float) -> Density:
    special = _special()
    z = (y - mean) / scale
    pull, log_kernel = (df + 1) * z / (df + z * z), np.log1p(z * z / df)
    value = -special.betaln(df / 2, 0.5) - 0.5 * np.log(df) - np.log(scale) - (df + 1) / 2 * log_kernel
    by_df = (special.digamma((df + 1) / 2) - special.digamma(df / 2) - log_kernel + (pull * z - 1) / df) / 2
    return value, {"mean": pull / scale, "scale": (pull * z - 1) / scale, "df": by_df}


def _truncated_normal(y: np.ndarray, mean: Any, sd: float, lower: float, upper: float) -> Density:
    value, slope = _normal(y, mean, sd)
    log_mass, by_mean, by_sd = _normal_mass(mean, sd, lower, upper)
    return value - log_mass, {"mean": slope["mean"] - by_mean, "sd": slope["sd"] - by_sd}


def _truncated_normal_with_error(
    y: np.ndarray, mean: float, sd: float, lower: float, upper: float, sderr: float, meanerr: Any
) -> Density:
    # The untruncated density, times the chance that the true value is in range given y, over that chance a priori.
    total = np.hypot(sd, sderr)
    share, offset = (sd / total) ** 2, y - meanerr - mean
    value, slope = _normal(offset, 0.0, total)
    given, by_centre, by_width = _normal_mass(mean + share * offset, sd * sderr / total, lower, upper)
    prior, prior_by_mean, prior_by_sd = _normal_mass(mean, sd, lower, upper)
    by_log_ratio = by_centre * offset * 2 * share * (1 - share)
    return value + given - prior, {
        "mean": slope["mean"] + by_centre * (1 - share) - prior_by_mean,
        "sd": slope["sd"] * sd / total + by_log_ratio / sd + by_width * (sderr / total) ** 3 - prior_by_sd,
        "sderr": slope["sd"] * sderr / total - by_log_ratio / sderr + by_width * (sd / total) ** 3,
        "meanerr": slope["mean"] - by_centre * share,
    }


def _uniform_with_error(y: np.ndarray, lower: float, upper: float, sderr: float, meanerr: Any) -> Density:
    log_mass, by_centre, by_sd = _normal_mass(y - meanerr, sderr, lower, upper)
    return log_mass - np.log(upper - lower), {"sderr": by_sd, "meanerr": -by_centre}


FAMILIES = {
    "uniform": Family(_uniform, _between),
    "normal": Family(_normal, _anywhere, "mean", "sd"),
    "lognormal": Family(_lognormal, _positive, "meanlog", "sdlog"),
    "exponential": Family(_exponential, _not_negative, "rate"),
    "gamma": Family(_gamma, _not_negative, "rate"),
    "weibull": Family(_weibull, _not_negative, "scale"),
    "poisson": Family(_poisson, _count, "rate"),
    "binomial": Family(_binomial, _count, "prob"),
    "betabinomial": Family(_beta_binomial, _up_to_size, "meanp"),
    "truncnorm": Family(_truncated_normal, _between, "mean", "sd"),
    "metruncnorm": Family(_truncated_normal_with_error, _anywhere, "meanerr", "sderr"),
    "meuniform": Family(_uniform_with_error, _anywhere, "meanerr", "sderr"),
    "nbinom": Family(_negative_binomial, _count, "prob"),
    "beta": Family(_beta, _between),
    "t": Family(_student, _anywhere, "mean", "scale"),
}
"""By R's label. The categorical and identity outcomes have no parameters of this kind, and stand apart."""
