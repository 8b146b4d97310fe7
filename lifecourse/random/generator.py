"""The Mersenne Twister, and the uniform, normal and exponential draws that all others are built from.

References
----------
Matsumoto and Nishimura (1998), ACM TOMACS 8, 3-30. Wichura (1988), Applied Statistics 37, 477-484 (AS 241).
Ahrens and Dieter (1972), Communications of the ACM 15, 873-882 (algorithm SA).
"""

import itertools
import math

import numpy as np

from lifecourse.compiled import kernel

WORDS = 624  # A state is this many 32-bit words, then the position of the next one.
_SHIFT = 397
_SMALLEST_UNIFORM = 0.5 / (2**32 - 1)

_LOG_2 = math.log(2)
_SA_THRESHOLDS = (*itertools.accumulate(_LOG_2**k / math.factorial(k) for k in range(1, 16)), 1.0)

# AS 241's numerators and denominators, highest power first.
# fmt: off
_CENTRE = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)
_SHOULDER = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177, 1.27045825245236838258,
     3.64784832476320460504, 5.7694972214606914055, 4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966, 0.14810397642748007459,
     0.68976733498510000455, 1.6763848301838038494, 2.05319162663775882187, 1.0),
)
_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386, 0.026532189526576123093,
     0.29656057182850489123, 1.7848265399172913358, 5.4637849111641143699, 6.6579046435011037772),
    (2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5, 7.868691311456132591e-4,
     0.0148753612908506148525, 0.13692988092273580531, 0.59983220655588793769, 1.0),
)
# fmt: on


def seeded_state(seed: int) -> np.ndarray:
    """The state that R's ``set.seed(seed)`` leaves."""
    words = []
    for _ in range(51 + WORDS):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    return np.array([*words[51:], WORDS], dtype=np.uint32)


def entropy_state() -> np.ndarray:
    """A state filled by the operating system."""
    return np.append(np.random.SeedSequence().generate_state(WORDS), np.uint32(WORDS))


@kernel
def horner(coefficients: tuple[float, ...], x: float) -> float:
    """A polynomial, given from its highest power down."""
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@kernel
def _twist(state: np.ndarray) -> None:
    for i in range(WORDS):
        following = i + 1 if i + 1 < WORDS else 0
        shifted = i + _SHIFT if i + _SHIFT < WORDS else i + _SHIFT - WORDS
        joined = (state[i] & 0x80000000) | (state[following] & 0x7FFFFFFF)
        state[i] = state[shifted] ^ (joined >> 1) ^ ((joined & 1) * 0x9908B0DF)
    state[WORDS] = 0


@kernel
def unif_rand(state: np.ndarray) -> float:
    """One uniform draw, strictly between 0 and 1."""
    if state[WORDS] >= WORDS:
        _twist(state)
    word = np.int64(state[state[WORDS]])
    state[WORDS] += 1
    word ^= word >> 11
    word ^= (word << 7) & 0x9D2C5680
    word ^= (word << 15) & 0xEFC60000
    word ^= word >> 18
    return word / 4294967296.0 if word else _SMALLEST_UNIFORM


@kernel
def norm_rand(state: np.ndarray) -> float:
    """One standard normal draw, by inverting a uniform made of two."""
    leading = math.floor(134217728.0 * unif_rand(state))
    p = (leading + unif_rand(state)) / 134217728.0
    offset = p - 0.5
    if abs(offset) <= 0.425:
        r = 0.180625 - offset * offset
        return offset * horner(_CENTRE[0], r) / horner(_CENTRE[1], r)
    r = math.sqrt(-math.log(p if offset < 0 else 1.0 - p))
    if r <= 5.0:
        size = horner(_SHOULDER[0], r - 1.6) / horner(_SHOULDER[1], r - 1.6)
    else:
        size = horner(_TAIL[0], r - 5.0) / horner(_TAIL[1], r - 5.0)
    return -size if offset < 0 else size


@kernel
def exp_rand(state: np.ndarray) -> float:
    """One exponential draw of rate 1."""
    whole = 0.0
    u = 2.0 * unif_rand(state)
    while u <= 1.0:
        whole += _LOG_2
        u *= 2.0
    u -= 1.0
    if u <= _LOG_2:
        return whole + u
    least = unif_rand(state)
    k = 0
    while u > _SA_THRESHOLDS[k]:
        least = min(least, unif_rand(state))
        k += 1
    return whole + least * _LOG_2


@kernel
def fill_uniform(state: np.ndarray, out: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = lower[i] if lower[i] == upper[i] else lower[i] + (upper[i] - lower[i]) * unif_rand(state)


@kernel
def fill_normal(state: np.ndarray, out: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = mean[i] if sd[i] == 0 or math.isinf(mean[i]) else mean[i] + sd[i] * norm_rand(state)


@kernel
def fill_exponential(state: np.ndarray, out: np.ndarray, rate: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = 0.0 if math.isinf(rate[i]) else (1.0 / rate[i]) * exp_rand(state)
