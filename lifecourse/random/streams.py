"""Vectors of draws with R's arguments, and the stream that all simulators share."""

import os
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, warn
from lifecourse.random import choosing, continuous, counts, generator

_LARGEST_INTEGER = 2**31 - 1
_ALIAS_THRESHOLD = 200  # R switches to Walker's method above this many likely values.
_POOL_THRESHOLD = 10**7  # R draws and discards repeats, with no pool, from a population above this.


class RStream:
    """R's Mersenne-Twister stream, with inversion normals and rejection sampling.

    Each ``r*`` method takes R's arguments, recycles its parameters to length `n` and returns floats. As in R, an
    invalid parameter gives NaN and a warning, and uses no random number.

    Parameters
    ----------
    seed : int, optional
        As for R's ``set.seed``. Without it the stream starts from the operating system's entropy.

    Attributes
    ----------
    state : numpy.ndarray
        The generator's state, which every draw changes in place.

    Examples
    --------
    >>> RStream(1).rnorm(2).round(7)
    array([-0.6264538,  0.1836433])
    """

    def __init__(self, seed: int | None = None) -> None:
        self.state = np.empty(generator.WORDS + 1, dtype=np.uint32)
        self.set_seed(seed)

    def set_seed(self, seed: int | None) -> None:
        """Restart the stream from `seed`, or from entropy if that is None."""
        self.state[:] = generator.entropy_state() if seed is None else generator.seeded_state(_checked_seed(seed))
        self.seeded = seed is not None

    def runif(self, n: int, min: ArrayLike = 0.0, max: ArrayLike = 1.0) -> np.ndarray:
        """Uniform draws."""
        return self._draw(
            generator.fill_uniform, n, lambda a, b: np.isfinite(a) & np.isfinite(b) & (a <= b), min=min, max=max
        )

    def rnorm(self, n: int, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> np.ndarray:
        """Normal draws."""
        return self._draw(generator.fill_normal, n, lambda m, s: ~np.isnan(m) & _finite_from_zero(s), mean=mean, sd=sd)

    def rlnorm(self, n: int, meanlog: ArrayLike = 0.0, sdlog: ArrayLike = 1.0) -> np.ndarray:
        """Log-normal draws."""
        return np.exp(self.rnorm(n, meanlog, sdlog))

    def rexp(self, n: int, rate: ArrayLike = 1.0) -> np.ndarray:
        """Exponential draws."""
        return self._draw(generator.fill_exponential, n, lambda r: r > 0, rate=rate)

    def rgamma(
        self, n: int, shape: ArrayLike, rate: ArrayLike | None = None, scale: ArrayLike | None = None
    ) -> np.ndarray:
        """Gamma draws, given the rate (1 by default) or the scale."""
        if scale is None:
            with np.errstate(divide="ignore"):
                scale = 1.0 / _numbers("rate", 1.0 if rate is None else rate)
        elif rate is not None:
            raise InputError("Give rate or scale, not both.")
        return self._draw(continuous.fill_gamma, n, lambda a, s: (a >= 0) & (s >= 0), shape=shape, scale=scale)

    def rchisq(self, n: int, df: ArrayLike) -> np.ndarray:
        """Chi-square draws."""
        return self.rgamma(n, _numbers("df", df) / 2, scale=2.0)

    def rt(self, n: int, df: ArrayLike) -> np.ndarray:
        """Student's t draws."""
        return self._draw(continuous.fill_student, n, lambda d: d > 0, df=df)

    def rbeta(self, n: int, shape1: ArrayLike, shape2: ArrayLike) -> np.ndarray:
        """Beta draws."""
        return self._draw(continuous.fill_beta, n, lambda a, b: (a >= 0) & (b >= 0), shape1=shape1, shape2=shape2)

    def rweibull(self, n: int, shape: ArrayLike, scale: ArrayLike = 1.0) -> np.ndarray:
        """Weibull draws."""

        def valid(shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
            return (shape > 0) & np.isfinite(shape) & _finite_from_zero(scale)

        return self._draw(continuous.fill_weibull, n, valid, shape=shape, scale=scale)

    def rbinom(self, n: int, size: ArrayLike, prob: ArrayLike) -> np.ndarray:
        """Binomial draws, for sizes below 2³¹ - 1."""

        def valid(size: np.ndarray, prob: np.ndarray) -> np.ndarray:
            return (size >= 0) & (size < _LARGEST_INTEGER) & (size == np.round(size)) & (prob >= 0) & (prob <= 1)

        return self._draw(counts.fill_binomial, n, valid, size=size, prob=prob)

    def rpois(self, n: int, lambda_: ArrayLike) -> np.ndarray:
        """Poisson draws."""
        return self._draw(counts.fill_poisson, n, _finite_from_zero, lambda_=lambda_)

    def rnbinom(self, n: int, size: ArrayLike, prob: ArrayLike) -> np.ndarray:
        """Negative binomial draws: the failures before `size` successes."""
        return self._draw(
            counts.fill_negative_binomial, n, lambda s, p: (s > 0) & (p > 0) & (p <= 1), size=size, prob=prob
        )

    def sample(
        self, n: int, size: int | None = None, replace: bool = False, prob: ArrayLike | None = None
    ) -> np.ndarray:
        """Indices counted from 0: R's ``sample(n, size, replace, prob) - 1``."""
        n = _count("n", n)
        out = np.empty(n if size is None else _count("size", size), dtype=np.int64)
        if out.size > n and (not replace or n == 0):
            raise InputError(f"Cannot take a sample of {out.size} from {n} values without replacement.")
        if prob is not None:
            self._fill_weighted(out, n, replace, _checked_weights(_numbers("prob", prob)))
        elif replace:
            choosing.fill_indices(self.state, out, n)
        elif n > _POOL_THRESHOLD and out.size <= n / 2:
            distinct: dict[int, None] = {}
            while len(distinct) < out.size:
                distinct.update(dict.fromkeys(self.sample(n, out.size - len(distinct), replace=True).tolist()))
            out[:] = list(distinct)
        else:
            choosing.fill_distinct(self.state, out, np.arange(n, dtype=np.int64))
        return out

    def sample_rows(self, prob: ArrayLike) -> np.ndarray:
        """One index, counted from 0, for each row of weights in turn."""
        weights = _checked_weights(np.asarray(prob, dtype=float))
        out = np.empty(len(weights), dtype=np.int64)
        choosing.fill_by_row(self.state, out, weights, np.empty(weights.shape[1], dtype=np.int64))
        return out

    def _fill_weighted(self, out: np.ndarray, n: int, replace: bool, weights: np.ndarray) -> None:
        if weights.size != n:
            raise InputError(f"prob has {weights.size} probabilities for {n} values.")
        if not replace and np.count_nonzero(weights) < out.size:
            raise InputError(f"prob has too few positive probabilities for a sample of {out.size}.")
        labels = np.empty(n, dtype=np.int64)
        if replace and np.count_nonzero(n * (weights / weights.sum()) > 0.1) > _ALIAS_THRESHOLD:
            choosing.fill_by_alias(self.state, out, weights, labels, np.empty_like(labels))
        else:
            choosing.fill_weighted(self.state, out, weights, labels, bool(replace))

    def _draw(
        self, fill: Callable[..., None], n: int, valid: Callable[..., np.ndarray], **parameters: ArrayLike
    ) -> np.ndarray:
        n = _count("n", n)
        columns = [_recycled(_numbers(name, value), n) for name, value in parameters.items()]
        usable = valid(*columns)
        if usable.all():
            out = np.empty(n)
            fill(self.state, out, *columns)
            return out
        out, drawn = np.full(n, np.nan), np.empty(np.count_nonzero(usable))
        fill(self.state, drawn, *(column[usable] for column in columns))
        out[usable] = drawn
        first = np.argmin(usable)
        example = ", ".join(f"{name}={column[first]:g}" for name, column in zip(parameters, columns, strict=True))
        warn(f"{n - drawn.size} of {n} random draws are NaN because their parameters are invalid, such as {example}.")
        return out


def _finite_from_zero(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values >= 0)


def _numbers(argument: str, value: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be numeric, not {value!r}.") from None


def _recycled(values: np.ndarray, n: int) -> np.ndarray:
    if values.size <= 1:
        return np.full(n, values[0] if values.size else np.nan)
    return np.resize(values, n)


def _count(argument: str, value: Any) -> int:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{argument} must be a count, not {value!r}.")
    return int(float(value))


def _checked_seed(seed: Any) -> int:
    # Seeds up to 2³² - 1, which R refuses, equal its negative ones; NumPy's seed sequences give such numbers.
    if not isinstance(seed, Real) or not -_LARGEST_INTEGER <= float(seed) < 2**32:
        raise InputError(f"seed must be an integer that fits in 32 bits, not {seed!r}.")
    return int(float(seed))


def _checked_weights(weights: np.ndarray) -> np.ndarray:
    """A copy that a kernel may overwrite."""
    if not _finite_from_zero(weights).all() or not (weights.sum(axis=-1) > 0).all():
        raise InputError("prob must hold finite probabilities, none negative and at least one positive.")
    return np.array(weights, order="C")


_shared = RStream()


def _part_from_parent() -> None:
    """Stop forked workers from all repeating the same unseeded numbers."""
    if not _shared.seeded:
        _shared.set_seed(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_part_from_parent)


def set_seed(seed: int | None) -> None:
    """Seed the shared random stream, as R's ``set.seed`` does.

    Parameters
    ----------
    seed : int or None
        The seed. None restarts the stream from the operating system's entropy.

    Examples
    --------
    >>> set_seed(42)
    >>> stream().runif(2).round(7)
    array([0.914806 , 0.9370754])
    """
    _shared.set_seed(seed)


def stream(seed: int | None = None) -> RStream:
    """The shared random stream.

    Parameters
    ----------
    seed : int, optional
        If given, the stream is seeded first.

    Returns
    -------
    RStream

    Examples
    --------
    >>> stream(seed=123).sample(5) + 1
    array([3, 2, 5, 4, 1])
    """
    if seed is not None:
        _shared.set_seed(seed)
    return _shared
