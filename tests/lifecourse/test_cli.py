import csv
import json

import numpy as np
import pandas as pd
import pytest

from lifecourse.cli import Output, Parser, add_file_options, comma_separated, read_input, run
from lifecourse.errors import warn
from lifecourse.plotting import panels
from lifecourse.tables import numeric_column
from lifecourse.tables.writing import write_csv


def total(args):
    table = read_input(args, args.file)
    print("chatter")
    warn("Two\nlines.")
    if args.states == [0]:
        raise KeyboardInterrupt
    result = numeric_column(table, "x").sum()
    data = {"total": result, "gaps": np.array([np.nan, np.inf]), "table": table.set_index("id")}
    return Output(f"Total {result}", data, {"rows": table}, {"picture": lambda: panels(2)})


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("id;x\n=a;1.200\nb;2.000\n")

    def command(*argv):
        parser = Parser(prog="tool")
        subcommand = parser.command("total", "Add up.", total)
        subcommand.add_argument("file")
        subcommand.add_argument("--states", type=comma_separated(int))
        add_file_options(subcommand)
        return run(parser, ["total", *argv]), *capsys.readouterr()

    return command


def test_json_is_strict_and_alone_on_standard_output(command, tmp_path):
    status, out, err = command("in.csv", "--decimal", ",", "--json", "--out", "a/b")
    assert (status, err) == (0, "chatter\ntool: warning: Two lines.\n")
    assert json.loads(out) == {
        "warnings": ["Two lines."],
        "total": 3200,
        "gaps": [None, None],
        "table": [{"id": "=a", "x": 1200}, {"id": "b", "x": 2000}],
    }
    assert (tmp_path / "a/b/rows.csv").read_text() == "id,x\n'=a,1200.0\nb,2000.0\n"
    assert (tmp_path / "a/b/picture.png").read_bytes().startswith(b"\x89PNG")


def test_text_and_help(command):
    assert command("in.csv", "--decimal=.")[:2] == (0, "chatter\nTotal 3.2\n")
    status, out, _ = command("--help")
    assert status == 0
    assert "--encoding" in out


@pytest.mark.parametrize(
    ("argv", "status", "message"),
    [
        (["nowhere.csv"], 1, "There is no file nowhere.csv"),
        (["in.csv", "--out", "in.csv"], 1, "it is a file"),
        (["in.csv", "--jsn"], 2, "Did you mean '--json'"),
        (["in.csv", "--states", "1,a"], 2, "whole numbers"),
        ([], 2, "required: file"),
    ],
)
def test_an_error_takes_one_line(command, argv, status, message):
    result = command(*argv)
    assert result[:2] == (status, "")
    assert message in result[2]
    assert result[2].count("\n") == 1


def test_interruption(command):
    status, _, err = command("in.csv", "--states", "0")
    assert status == 130
    assert err.endswith("tool: interrupted\n")


def test_no_text_in_a_csv_file_can_become_a_formula(tmp_path):
    texts = ["=1+1", "+a", "-a", "@a", "\t=a", " =a", "a\r=b", "-1.5"]
    table = pd.DataFrame({"=head": texts, "kind": pd.Categorical(texts), "x": -1 / 3}, index=pd.Index(texts, name="@i"))
    write_csv(table, path := tmp_path / "out.csv")
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'@i", "'=head", "kind", "x"]
    safe = [f"'{text}" for text in texts[:6]] + texts[6:]
    assert rows == [[text, text, text, repr(-1 / 3)] for text in safe]
