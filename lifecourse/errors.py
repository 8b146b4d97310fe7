"""Errors and warnings, and the wording that they share."""

import difflib
import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import ParamSpec, TypeVar

_INNER_PACKAGES = frozenset({"lifecourse", "msmpy", "stpmpy", "nhanesjoint", "inlapy", "functools", "contextlib"})

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


class InputError(ValueError):
    """Data or an argument that cannot be used."""


class UnknownArgumentError(InputError, TypeError):
    """A keyword that the function does not have."""


class DataWarning(UserWarning):
    """Data or an argument that is usable, but probably not what was meant."""


class ConvergenceWarning(UserWarning):
    """An optimiser or sampler whose answer should not be trusted as it stands."""


class RCompatibilityWarning(UserWarning):
    """A result that follows a flawed formula of R's; ``corrected=True`` gives the right one."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the caller's own line, however deep the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def use_correction(corrected: bool | None, *flaws: str) -> bool:
    """Whether to correct flaws of R's that change conclusions; warns once if the caller made no choice.

    An empty text is a flaw that does not apply.
    """
    if corrected is None and (flaw := " ".join(filter(None, flaws))):
        warn(
            f"{flaw} This result follows R. Pass corrected=True for the right one, "
            "or corrected=False to silence this warning.",
            RCompatibilityWarning,
        )
    return bool(corrected)


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence, with its leading space, that offers the known name nearest to `name`; empty if none is near."""
    by_folded = {str(item).casefold(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def choice(argument: str, value: object, options: Iterable[str]) -> str:
    """The option that `value` names. As in R, a unique prefix will do."""
    names = list(options)
    if isinstance(value, str) and value:
        matches = [name for name in names if name == value] or [name for name in names if name.startswith(value)]
        if len(matches) == 1:
            return matches[0]
    raise InputError(
        f"{argument} must be one of {', '.join(map(repr, names))}, not {value!r}.{suggestion(value, names)}"
    )


def checked_keywords(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Make a public function answer a misspelt keyword with the nearest right one."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        for name in kwargs:
            if name not in parameters:
                hint = suggestion(name, parameters)
                raise UnknownArgumentError(f"{function.__name__}() has no argument {name!r}.{hint}")
        return function(*args, **kwargs)

    return checked
