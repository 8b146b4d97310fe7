"""Gamma and beta draws, and those derived from them.

The constants have the few digits that their authors published: more would accept other proposals than R does.

References
----------
Ahrens and Dieter (1974), Computing 12, 223-246 (GS), and (1982), Communications of the ACM 25, 47-54 (GD).
Cheng (1978), Communications of the ACM 21, 317-322 (BB and BC).
"""

import math
import sys

import numpy as np

from lifecourse.compiled import kernel
from lifecourse.random.generator import exp_rand, horner, norm_rand, unif_rand

_GD_OFFSET = (2.424e-4, 2.4511e-4, -7.388e-5, 0.00144121, 0.00801191, 0.02083148, 0.04166669, 0.0)
_GD_SERIES = (0.1233795, -0.1367177, 0.1423657, -0.1662921, 0.2000062, -0.250003, 0.3333333, 0.0)
_LOG_4 = 1.3862944
_LARGEST = sys.float_info.max


@kernel
def _gamma_below_one(state: np.ndarray, shape: float) -> float:
    bound = 1.0 + math.exp(-1.0) * shape
    while True:
        p = bound * unif_rand(state)
        if p < 1.0:
            x = threshold = math.exp(math.log(p) / shape)
        else:
            x = -math.log((bound - p) / shape)
            threshold = (1.0 - shape) * math.log(x)
        if exp_rand(state) >= threshold:
            return x


@kernel
def _log_quotient(t: float, shape: float) -> float:
    """The log of the density of t, where (s + t/2)² is gamma, over the normal density."""
    s = math.sqrt(shape - 0.5)
    v = t / (2.0 * s)
    offset = horner(_GD_OFFSET, 1.0 / shape)
    if abs(v) <= 0.25:
        return offset + 0.5 * t * t * horner(_GD_SERIES, v)
    return offset - s * t + 0.25 * t * t + (2.0 * shape - 1.0) * math.log(1.0 + v)


@kernel
def gamma_rand(state: np.ndarray, shape: float, scale: float) -> float:
    """One gamma draw."""
    if shape == 0 or scale == 0:
        return 0.0
    if math.isinf(shape) or math.isinf(scale):
        return math.inf
    if shape < 1.0:
        return scale * _gamma_below_one(state, shape)
    s = math.sqrt(shape - 0.5)
    t = norm_rand(state)
    root = s + 0.5 * t
    if t >= 0:
        return scale * (root * root)
    u = unif_rand(state)
    if (5.656854 - 12.0 * s) * u <= t * t * t or (root > 0 and math.log(1.0 - u) <= _log_quotient(t, shape)):
        return scale * (root * root)

    # What the normal misses is drawn under a Laplace hat.
    if shape <= 3.686:
        centre, spread, height = 0.463 + s + 0.178 * (shape - 0.5), 1.235, 0.195 / s - 0.079 + 0.16 * s
    elif shape <= 13.022:
        centre, spread, height = 1.654 + 0.0076 * (shape - 0.5), 1.68 / s + 0.275, 0.062 / s + 0.024
    else:
        centre, spread, height = 1.77, 0.75, 0.1515 / s
    while True:
        e = exp_rand(state)
        u = 2.0 * unif_rand(state) - 1.0
        t = centre + math.copysign(spread * e, u)
        if t >= -0.71874483771719:
            quotient = _log_quotient(t, shape)
            if quotient > 0 and height * abs(u) <= math.expm1(quotient) * math.exp(e - 0.5 * t * t):
                root = s + 0.5 * t
                return scale * root * root


@kernel
def _cheng_bb(state: np.ndarray, small: float, large: float) -> float:
    """W such that W / (large + W) is beta(small, large), for shapes above 1."""
    total = small + large
    spread = math.sqrt((total - 2.0) / (2.0 * small * large - total))
    while True:
        u1 = unif_rand(state)
        z = u1 * u1 * unif_rand(state)
        v = spread * math.log(u1 / (1.0 - u1))
        w = min(small * math.exp(v), _LARGEST)
        r = (small + 1.0 / spread) * v - _LOG_4
        s = small + r - w
        if s + 2.609438 >= 5.0 * z or s > math.log(z) or r + total * math.log(total / (large + w)) >= math.log(z):
            return w


@kernel
def _cheng_bc(state: np.ndarray, small: float, large: float) -> float:
    """W such that W / (small + W) is beta(large, small), where the smaller shape is at most 1."""
    total, spread, gap = small + large, 1.0 / small, 1.0 + large - small
    left_limit = gap * (0.0138889 + 0.0416667 * small) / (large * spread - 0.777778)
    right_limit = 0.25 + (0.5 + 0.25 / gap) * small
    while True:
        u1 = unif_rand(state)
        u2 = unif_rand(state)
        z = u1 * u1 * u2
        certain = u1 >= 0.5 and z <= 0.25
        hopeless = 0.25 * u2 + z - u1 * u2 >= left_limit if u1 < 0.5 else z >= right_limit
        v = spread * math.log(u1 / (1.0 - u1))
        w = min(large * math.exp(v), _LARGEST)
        if certain or (not hopeless and total * (math.log(total / (small + w)) + v) - _LOG_4 >= math.log(z)):
            return w


@kernel
def fill_beta(state: np.ndarray, out: np.ndarray, shape1: np.ndarray, shape2: np.ndarray) -> None:
    for i in range(out.size):
        a, b = shape1[i], shape2[i]
        small, large = min(a, b), max(a, b)
        if math.isinf(small):
            out[i] = 0.5
        elif large == 0:
            out[i] = 0.0 if unif_rand(state) < 0.5 else 1.0
        elif small == 0 or math.isinf(large):
            out[i] = 1.0 if a > b else 0.0
        elif small <= 1.0:
            w = _cheng_bc(state, small, large)
            out[i] = (small if a == small else w) / (small + w)
        else:
            w = _cheng_bb(state, small, large)
            out[i] = (w if a == small else large) / (large + w)


@kernel
def fill_gamma(state: np.ndarray, out: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = gamma_rand(state, shape[i], scale[i])


@kernel
def fill_student(state: np.ndarray, out: np.ndarray, df: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = norm_rand(state)
        if not math.isinf(df[i]):
            out[i] /= math.sqrt(gamma_rand(state, df[i] / 2.0, 2.0) / df[i])


@kernel
def fill_weibull(state: np.ndarray, out: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = 0.0 if scale[i] == 0 else scale[i] * (-math.log(unif_rand(state))) ** (1.0 / shape[i])
