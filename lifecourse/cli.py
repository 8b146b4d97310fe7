"""What the four commands share: options, output and error handling.

A command builds a `Parser`, gives each subcommand a handler that returns an `Output`, and calls `run`::

    def main(argv=None):
        parser = Parser(prog="msmpy", description="Multi-state models.")
        fit = parser.command("fit", "Fit a model.", handler=fit_model)
        fit.add_argument("file")
        add_file_options(fit)
        return run(parser, argv)
"""

import argparse
import contextlib
import io
import json
import math
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from lifecourse import __version__
from lifecourse.errors import InputError, suggestion
from lifecourse.results import Result
from lifecourse.tables import read_table
from lifecourse.tables.writing import with_label_columns, write_csv

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141

_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "encoding": {"help": "text encoding, such as cp1250"},
    "sep": {"help": "field separator: one character, 'tab' or 'space'"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "decimal mark: . or ,"},
    "skip": {"type": int, "metavar": "N", "help": "number of rows above the header"},
    "na_strings": {"action": "append", "metavar": "TEXT", "help": "further text that means missing; may be repeated"},
    "sheet": {"help": "Excel sheet (name, or number from 1), or the data frame in an .rda file"},
}


@dataclass
class Output:
    """What a command has to show.

    Attributes
    ----------
    text : object
        Printed without ``--json``.
    data : mapping
        Printed with ``--json``, along with the warnings. It may hold arrays, tables and results.
    tables : mapping
        Written to ``NAME.csv`` in the ``--out`` folder.
    plots : mapping
        Functions that draw a plot and return its figure or axes. They run only with ``--out``, for ``NAME.png``.
    """

    text: object
    data: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame | pd.Series] = field(default_factory=dict)
    plots: Mapping[str, Callable[[], Any]] = field(default_factory=dict)


class _UsageError(Exception):
    pass


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors take one line."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(*args, **{"allow_abbrev": False, **kwargs})
        self._commands: Any = None

    def command(
        self, name: str, summary: str, handler: Callable[[argparse.Namespace], Output], **kwargs: Any
    ) -> "Parser":
        """Add a subcommand that has ``--json`` and ``--out``. Further keywords go to its parser."""
        if self._commands is None:
            self.add_argument("--version", action="version", version=f"{self.prog} (lifecourse {__version__})")
            self._commands = self.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")
        parser: Parser = self._commands.add_parser(name, help=summary, **{"description": summary, **kwargs})
        parser.set_defaults(handler=handler)
        group = parser.add_argument_group("output")
        group.add_argument("--json", action="store_true", help="print the result as JSON")
        group.add_argument("--out", type=Path, metavar="DIR", help="write CSV tables and plots to this folder")
        return parser

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Name a misspelt option before complaining that the right one is missing."""
        given = list(sys.argv[1:] if args is None else args)
        for word in [] if self._commands else given[: given.index("--") if "--" in given else None]:
            option = word.partition("=")[0]
            if option.startswith("--") and option not in self._option_string_actions:
                self.error(f"there is no option {option}.{suggestion(option, self._option_string_actions)}")
        return super().parse_known_args(given, namespace)

    def error(self, message: str) -> NoReturn:
        """Stop with a message."""
        ending = "" if message.endswith((".", "?")) else "."
        raise _UsageError(f"{self.prog}: error: {_one_line(message)}{ending} See {self.prog} --help.")


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `read_input` follows."""
    group = parser.add_argument_group("reading files", "These are detected; give one only if a message asks for it.")
    for name, settings in _FILE_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", dest=f"file_{name}", **{"metavar": name.upper(), **settings})


def read_input(args: argparse.Namespace, path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table by the options that `add_file_options` added."""
    return read_table(path, **{name: getattr(args, f"file_{name}") for name in _FILE_OPTIONS})


def show_progress() -> bool:
    """Whether someone is watching: progress belongs on a terminal, not in a log."""
    return sys.stderr.isatty()


def comma_separated(convert: Callable[[str], Any] = str) -> Callable[[str], list[Any]]:
    """An argument type for lists such as ``1,2,3``."""

    def parse(text: str) -> list[Any]:
        try:
            return [convert(item.strip()) for item in text.split(",")]
        except ValueError:
            wanted = "whole numbers" if convert is int else "numbers" if convert is float else "values"
            raise argparse.ArgumentTypeError(f"expected {wanted} with commas between them, not {text!r}") from None

    return parse


def run(parser: Parser, argv: Sequence[str] | None = None) -> int:
    """Run the subcommand that the arguments name, and show its output.

    Parameters
    ----------
    parser : Parser
        With its subcommands added by `Parser.command`.
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status: 0, 1 for bad input, 2 for bad options, 130 after Ctrl-C.
    """
    try:
        args = parser.parse_args(argv)
        if args.out is not None:
            _prepare_folder(args.out)
        with _warnings_as_lines(parser.prog) as warned:
            with contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout):
                output = args.handler(args)
            # The result is shown even if a file cannot be written, and saved even if the pipe is closed.
            try:
                if args.out is not None:
                    with contextlib.redirect_stdout(sys.stderr):
                        _save(output, args.out)
            finally:
                _print(to_json({"warnings": warned, **output.data}) if args.json else str(output.text))
    except SystemExit as stop:
        if not isinstance(stop.code, int):
            raise
        return stop.code
    except _UsageError as error:
        return _fail(str(error), _MISUSED)
    except KeyboardInterrupt:
        return _fail(f"{parser.prog}: interrupted", _INTERRUPTED)
    except BrokenPipeError:
        # Python flushes standard output again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, OSError, ArithmeticError, RuntimeError, MemoryError) as error:
        return _fail(f"{parser.prog}: error: {_one_line(error) or type(error).__name__}", _FAILED)
    return 0


def to_json(value: Any) -> str:
    """Strict JSON: a table is a list of rows, a labelled vector an object, and NaN or infinity ``null``."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = with_label_columns(value).to_dict("records")
    elif isinstance(value, pd.Series):
        value = value.to_dict() if value.index.is_unique and not isinstance(value.index, pd.RangeIndex) else list(value)
    elif isinstance(value, Result):
        value = {name: value[name] for name in value}
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | pd.Index):
        return [_plain(item) for item in value]
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, bool | int | float | str) else str(value)


def _one_line(message: object) -> str:
    text = " ".join(line.strip() for line in str(message).splitlines() if line.strip())
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    return status


def _print(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    print(text, flush=True)


@contextlib.contextmanager
def _warnings_as_lines(program: str) -> Iterator[list[str]]:
    shown: list[str] = []

    def show(message: object, *_location: Any, **_details: Any) -> None:
        if (line := _one_line(message)) not in shown:
            shown.append(line)
            print(f"{program}: warning: {line}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield shown


def _prepare_folder(folder: Path) -> None:
    """Find out now, not after a long fit, that nothing can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"Cannot write to the folder {folder}: {reason}.") from None


def _save(output: Output, folder: Path) -> None:
    for name, table in output.tables.items():
        write_csv(table, folder / f"{name}.csv")
    if output.plots:
        import matplotlib.pyplot as plt

        plt.switch_backend("Agg")
    for name, draw in output.plots.items():
        figure = np.ravel(np.asarray(draw(), dtype=object))[0].figure
        figure.savefig(folder / f"{name}.png", dpi=150)
        plt.close(figure)
