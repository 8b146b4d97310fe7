"""Shared ground of msmpy, stpmpy, nhanesjoint and inlapy: tables, formulas, random numbers, sampling and studies."""

from lifecourse.errors import ConvergenceWarning, DataWarning, InputError, RCompatibilityWarning

__version__ = "0.1.0"

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "RCompatibilityWarning"]
