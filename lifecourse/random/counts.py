"""Binomial, Poisson and negative binomial draws.

References
----------
Kachitvichyanukul and Schmeiser (1988), Communications of the ACM 31, 216-222 (BTPE).
Ahrens and Dieter (1982), ACM Transactions on Mathematical Software 8, 163-179 (PD).
"""

import math

import numpy as np

from lifecourse.compiled import kernel
from lifecourse.random.continuous import gamma_rand
from lifecourse.random.generator import exp_rand, horner, norm_rand, unif_rand

_PD_SERIES = (0.125006, -0.1384794, 0.1421878, -0.1661269, 0.2000118, -0.2500068, 0.3333333, -0.5)
_STIRLING = (140.0, -99.0, 132.0, -462.0, 13860.0)
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@kernel
def _binomial_by_inversion(state: np.ndarray, size: int, p: float) -> int:
    odds = p / (1.0 - p)
    while True:
        u = unif_rand(state)
        mass = (1.0 - p) ** size
        for count in range(112):
            if u < mass:
                return count
            u -= mass
            mass *= odds * (size + 1) / (count + 1) - odds


@kernel
def _under_binomial(height: float, count: int, size: int, p: float) -> bool:
    """Whether `height` is at most the probability of `count` over that of the mode."""
    q = 1.0 - p
    mode, variance = int(size * p + p), size * p * q
    distance = abs(count - mode)
    if distance <= 20 or distance >= variance / 2 - 1:
        ratio = 1.0
        for k in range(min(mode, count) + 1, max(mode, count) + 1):
            ratio *= p / q * (size + 1) / k - p / q
        return height <= (ratio if count > mode else 1.0 / ratio)
    excess = math.log(height) + distance * distance / (2.0 * variance)
    margin = distance / variance * ((distance * (distance / 3.0 + 0.625) + 1 / 6) / variance + 0.5)
    if abs(excess) > margin:
        return excess < 0
    ups, downs, mode_ups, mode_downs = count + 1.0, size - count + 1.0, mode + 1.0, size - mode + 1.0
    bound = (
        (mode + 0.5) * math.log(mode_ups / ups)
        + (size - mode + 0.5) * math.log(mode_downs / downs)
        + (count - mode) * math.log(downs * p / (ups * q))
    )
    for x in (mode_ups, mode_downs, ups, downs):
        bound += horner(_STIRLING, 1.0 / (x * x)) / x / 166320.0
    return math.log(height) <= bound


@kernel
def _binomial_by_rejection(state: np.ndarray, size: int, p: float) -> int:
    """Rejection from a triangle, two parallelograms and two exponential tails."""
    q, peak = 1.0 - p, size * p + p
    half_width = int(2.195 * math.sqrt(size * p * q) - 4.6 * q) + 0.5
    middle = int(peak) + 0.5
    left, right = middle - half_width, middle + half_width
    rise = 0.134 + 20.5 / (15.3 + int(peak))
    left_slope, right_slope = (peak - left) / (peak - left * p), (right - peak) / (right * q)
    left_rate, right_rate = left_slope * (1.0 + 0.5 * left_slope), right_slope * (1.0 + 0.5 * right_slope)
    body = half_width * (1.0 + 2.0 * rise)
    body_and_left = body + rise / left_rate
    while True:
        u = unif_rand(state) * (body_and_left + rise / right_rate)
        v = unif_rand(state)
        if u <= half_width:
            return int(middle - half_width * v + u)
        if u <= body:
            x = left + (u - half_width) / rise
            height = v * rise + 1.0 - abs(middle - x) / half_width
        elif u <= body_and_left:
            x, height = left + math.log(v) / left_rate, v * (u - body) * left_rate
        else:
            x, height = right - math.log(v) / right_rate, v * (u - body_and_left) * right_rate
        if 0 <= int(x) <= size and 0 < height <= 1 and _under_binomial(height, int(x), size, p):
            return int(x)


@kernel
def fill_binomial(state: np.ndarray, out: np.ndarray, sizes: np.ndarray, prob: np.ndarray) -> None:
    for i in range(out.size):
        size, p = int(sizes[i]), min(prob[i], 1.0 - prob[i])
        if size == 0 or p == 0:
            count = 0
        elif size * p < 30:
            count = _binomial_by_inversion(state, size, p)
        else:
            count = _binomial_by_rejection(state, size, p)
        out[i] = size - count if prob[i] > 0.5 else count


@kernel
def _poisson_and_normal(count: float, mean: float, log_factor: float) -> tuple[float, float]:
    """The Poisson probability of `count` and its discrete normal approximation, each times exp(`log_factor`)."""
    gap = mean - count
    if count < 10:
        exponent, factor = -mean, mean**count / math.gamma(count + 1.0)
    else:
        stirling = 1.0 / (12.0 * count)
        v = gap / count
        leading = count * v * v * horner(_PD_SERIES, v) if abs(v) <= 0.25 else count * math.log(1.0 + v) - gap
        exponent, factor = leading - (stirling - 4.8 * stirling**3), _NORMAL_PEAK / math.sqrt(count)
    b1 = 1.0 / (24.0 * mean)
    b2 = 0.3 * b1 * b1
    b3 = b1 * b2 / 7.0
    square = (0.5 - gap) ** 2 / mean
    hermite = horner((b3, b2 - 15.0 * b3, b1 - 6.0 * b2 + 45.0 * b3, 1.0 - b1 + 3.0 * b2 - 15.0 * b3), square)
    normal = _NORMAL_PEAK / math.sqrt(mean) * hermite * math.exp(log_factor - 0.5 * square)
    return factor * math.exp(exponent + log_factor), normal


@kernel
def poisson_rand(state: np.ndarray, mean: float) -> float:
    """One Poisson draw."""
    if mean == 0:
        return 0.0
    while mean < 10:
        u = unif_rand(state)
        mass = cumulative = math.exp(-mean)
        for k in range(36):
            if u <= cumulative:
                return float(k)
            mass *= mean / (k + 1)
            cumulative += mass
    sd = math.sqrt(mean)
    count = np.floor(mean + sd * norm_rand(state))
    if count >= np.floor(mean - 1.1484):
        return count
    if count >= 0:
        u = unif_rand(state)
        if 6.0 * mean * mean * u >= (mean - count) ** 3:
            return count
        poisson, normal = _poisson_and_normal(count, mean, 0.0)
        if normal * (1.0 - u) <= poisson:
            return count
    while True:
        e = exp_rand(state)
        u = 2.0 * unif_rand(state) - 1.0
        t = 1.8 + math.copysign(e, u)
        if t > -0.6744:
            count = np.floor(mean + sd * t)
            poisson, normal = _poisson_and_normal(count, mean, e)
            if 0.1069 / mean * abs(u) <= poisson - normal:
                return count


@kernel
def fill_poisson(state: np.ndarray, out: np.ndarray, mean: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = poisson_rand(state, mean[i])


@kernel
def fill_negative_binomial(state: np.ndarray, out: np.ndarray, size: np.ndarray, prob: np.ndarray) -> None:
    for i in range(out.size):
        mean = gamma_rand(state, size[i], (1.0 - prob[i]) / prob[i])
        out[i] = poisson_rand(state, mean) if math.isfinite(mean) else math.nan
