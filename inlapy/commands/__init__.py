"""The subcommands of ``inlapy``, and what they share."""

import argparse
from typing import Any

from inlapy.fit import InlaFit
from lifecourse.cli import add_file_options

PC_PRIOR = {"prior": "pc.prec", "param": (1, 0.01)}


def add_shared_options(parser: argparse.ArgumentParser, flaws: str) -> None:
    """The prior, the switch back to R's flaws, and the options for reading files."""
    parser.add_argument(
        "--prior",
        choices=["loggamma", "pc"],
        default="loggamma",
        help="for the precisions: R's default, or scaled walks with P(sd > 1) = 0.01 (default: loggamma)",
    )
    parser.add_argument("--as-r", action="store_true", help=f"follow R where it is wrong: {flaws}")
    add_file_options(parser)


def criteria(fit: InlaFit) -> dict[str, Any]:
    """The figures that compare models, for the top level of the JSON."""
    assert fit.dic is not None and fit.mlik is not None
    return {"dic": fit.dic.dic, "p_eff": fit.dic.p_eff, "log_score": fit.log_score, "mlik": fit.mlik.iloc[0]}


def parameter_tables(fit: InlaFit) -> dict[str, Any]:
    """The fixed effects and the precisions."""
    return {
        "fixed": fit.summary_fixed.rename_axis("parameter"),
        "hyperpar": fit.summary_hyperpar.rename_axis("parameter"),
    }
