"""Evaluating a random call in both languages."""

import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import msmpy
from benchmarks.harness import run_r
from parity.differential.defects import possible_defects
from parity.differential.models import Call, Outcome, random_call

RECORDED = Path(__file__).with_name("recorded.json")

_LISTS = ("hmodel", "hcovariates", "hcovinits")
# With every parameter fixed R still computes the gradient and information, which takes minutes in large models.
_R_SETUP = """
library(msm); options(warn = -1)
assignInNamespace("deriv_supported", function(...) FALSE, "msm")
attempt <- function(fit) tryCatch(sprintf("%.17g", fit$minus2loglik), error = function(e) "NaN")
result <- list(versions = paste0("R ", getRversion(), ", msm ", packageVersion("msm")), values = list())
"""


def _r_value(value: Any, as_list: bool = False) -> str:
    if isinstance(value, Outcome):
        return f"{value.constructor}({', '.join(map(_r_value, value.arguments))})"
    if isinstance(value, dict):
        return f"list({', '.join(f'{json.dumps(name)} = {_r_value(item)}' for name, item in value.items())})"
    if isinstance(value, list):
        function = "list" if as_list else "rbind" if isinstance(value[0], list) else "c"
        return f"{function}({', '.join(map(_r_value, value))})"
    return "NULL" if value is None else str(value).upper() if isinstance(value, bool) else str(value)


def r_code(call: Call) -> str:
    arguments = (
        f"{name.replace('_', '.')} = {_r_value(value, name in _LISTS)}" for name, value in call.options.items()
    )
    data = f"read.csv(text = '{call.data.to_csv(index=False, na_rep='NA')}')"
    return f"msm({call.formula}, data = {data},\n{', '.join(arguments)})"


def in_r(seeds: Iterable[int]) -> tuple[str, dict[int, float]]:
    """R's versions, and its -2 log-likelihood for each seed: NaN where it stops with an error."""
    lines = [f'result$values[["{seed}"]] <- attempt({r_code(random_call(seed))})' for seed in seeds]
    answer = run_r("\n".join([_R_SETUP, *lines]))
    return answer["versions"], {
        int(seed): float("NaN" if value == "NA" else value) for seed, value in answer["values"].items()
    }


def _python_value(value: Any) -> Any:
    if isinstance(value, Outcome):
        return getattr(msmpy, value.constructor)(*map(_python_value, value.arguments))
    return list(map(_python_value, value)) if isinstance(value, list) else value


def in_python(call: Call, **changes: Any) -> msmpy.MsmFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {name: _python_value(value) for name, value in call.options.items()}
        return msmpy.msm(call.formula, data=call.data, **options | changes)


def agrees(ours: float, theirs: float) -> bool:
    return ours == theirs or bool(np.isfinite(ours) and abs(ours - theirs) <= 1e-8 * abs(ours))


def recorded() -> dict[int, float]:
    return {
        int(seed): value for seed, value in json.loads(RECORDED.read_text(encoding="utf-8"))["minus2loglik"].items()
    }


def verdict(seed: int, theirs: float) -> str:
    """``agrees`` to 1e-8, the name of a defect of R's that accounts for a difference, or ``unexplained``."""
    call = random_call(seed)
    ours = in_python(call).minus2loglik
    if agrees(ours, theirs):
        return "agrees"
    # Where R is at fault the data must still be possible, which guards against failing in the same place.
    defects = possible_defects(call) if np.isfinite(in_python(call, corrected=True).minus2loglik) else []
    return defects[0] if defects else "unexplained"
