"""The only module that touches nutpie and ArviZ. It hides how they differ between ArviZ 0.23 and 1.x."""

import importlib
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# nutpie's names for the statistics of a draw, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "logp": "lp",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def _imported(name: str) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return importlib.import_module(name)


class NutsRun:
    """Chains that run on nutpie's threads from the moment this is made."""

    def __init__(
        self,
        density: Callable[[np.ndarray], tuple[float, np.ndarray]],
        start: Callable[[int], np.ndarray],
        record: Callable[[np.ndarray], np.ndarray],
        size: int,
        record_size: int,
        *,
        low_rank_cutoff: float | None,
        **settings: Any,
    ) -> None:
        nutpie = _imported("nutpie")
        model = _imported("nutpie.compiled_pyfunc").from_pyfunc(
            size,
            lambda: density,
            lambda *_seeds: lambda position: {"position": record(position)},
            [np.dtype("float64")],
            [(record_size,)],
            ["position"],
            make_initial_point_fn=start,
        )
        if low_rank_cutoff is not None:
            settings["mass_matrix_eigval_cutoff"] = low_rank_cutoff
            if "adaptation" in inspect.signature(nutpie.sample).parameters:
                settings["adaptation"] = "low_rank"
            else:
                settings["low_rank_modified_mass_matrix"] = True
        self._size = record_size
        self._sampler = nutpie.sample(model, blocking=False, progress_bar=False, return_raw_trace=True, **settings)

    def wait(self, seconds: float) -> list[dict[str, np.ndarray]] | None:
        """Each chain's recorded ``position`` and statistics, tuning included; None if they outlast this wait."""
        try:
            return self._chains(self._sampler.wait(timeout=seconds))
        except TimeoutError:
            return None

    def stop(self) -> list[dict[str, np.ndarray]]:
        """End the chains, and give what they have drawn."""
        return self._chains(self._sampler.abort())

    def _chains(self, trace: Any) -> list[dict[str, np.ndarray]]:
        import pyarrow

        chains = []
        for draws, statistics in zip(*trace.get_arrow_trace(), strict=True):
            chain = {
                ours: pyarrow.array(statistics.column(theirs)).to_numpy(zero_copy_only=False)
                for theirs, ours in _STATISTICS.items()
            }
            positions = pyarrow.array(draws.column("position")).flatten().to_numpy(zero_copy_only=False)
            chains.append({**chain, "position": positions.reshape(-1, self._size)})
        return chains


def inference_data(groups: Mapping[str, Mapping[str, np.ndarray]], dims: Mapping[str, list[str]], coords: Any) -> Any:
    """ArviZ's container: ``InferenceData`` before version 1, and ``xarray.DataTree`` from then on."""
    arviz = _imported("arviz")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(More chains|chain dimension to be longer)")
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, dims=dict(dims), coords=coords)
        return arviz.from_dict(dict(groups), dims=dict(dims), coords=coords)


def ess_and_rhat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bulk effective sizes and rank-normalised split R-hats of (chain, draw, parameter); NaN where undefined."""
    chains, length, size = draws.shape
    ess, rhat = np.full(size, np.nan), np.full(size, np.nan)
    usable = np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[:1, :1]).any(axis=(0, 1))
    if length < 8 or not usable.any():
        return ess, rhat
    arviz, xarray = _imported("arviz"), _imported("xarray")

    def dataset(values: np.ndarray) -> Any:
        return xarray.Dataset({"x": (("chain", "draw", "parameter"), values)})

    values = draws[:, :, usable]
    with np.errstate(all="ignore"):
        ess[usable] = arviz.ess(dataset(values), method="bulk")["x"].values
        rhat[usable] = arviz.rhat(dataset(values if chains > 1 else values[[0, 0]]), method="rank")["x"].values
    if chains == 1:
        # ArviZ refuses a lone chain. Given it twice, it finds two thirds of the variance between its halves.
        within = 1 - 1 / (length // 2)
        rhat = np.sqrt(within + 1.5 * (rhat**2 - within))
    return ess, rhat


def leave_one_out(log_likelihood: np.ndarray, relative_ess: float) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's leave-one-out log predictive density and Pareto k, from (chain, draw, unit)."""
    arviz = _imported("arviz")
    # A unit that no parameter affects has no tail to fit, and needs no weights.
    varies = np.ptp(log_likelihood, axis=(0, 1)) > 1e-10
    elpd, shape = log_likelihood[0, 0].copy(), np.zeros(varies.size)
    if varies.any():
        groups = {"posterior": {"x": log_likelihood[:, :, 0]}, "log_likelihood": {"y": log_likelihood[:, :, varies]}}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The caller warns of large k, naming the units.
            result = arviz.loo(inference_data(groups, {}, None), pointwise=True, reff=relative_ess)
        elpd[varies] = np.asarray(result.loo_i if arviz.__version__.startswith("0.") else result.elpd_i)
        shape[varies] = np.asarray(result.pareto_k)
    return elpd, shape
