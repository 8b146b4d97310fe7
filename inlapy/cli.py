"""The ``inlapy`` command."""

from collections.abc import Sequence

from inlapy.commands import bapc, cox
from lifecourse.cli import Parser, run


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``inlapy cox`` or ``inlapy bapc``.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status.
    """
    parser = Parser(prog="inlapy", description="Bayesian Cox and age-period-cohort models by INLA.")
    cox.add_to(parser)
    bapc.add_to(parser)
    return run(parser, argv)
