import json

import pandas as pd
import pytest

from nhanesjoint import cli, load_fit, simulate_cohort

QUICK = ["--draws", "30", "--tune", "30", "--chains", "1", "--centering", "auto", "--points", "16"]


def write_cohort(path, groups):
    cohort = simulate_cohort(500, seed=1)
    cohort.assign(group=[groups[index % len(groups)] for index in range(500)]).to_csv(path, index=False)
    return str(path)


def test_text_from_the_file_is_escaped_and_never_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    groups = ["<script>alert(1)</script>{{ 6 * 7 }}", "=__import__('os').mkdir('ran') $\\nope{$"]
    data = write_cohort(tmp_path / "<b>cohort.csv", groups)
    assert cli.main(["fit", data, "--run", "2", "--out", "out", "--json", *QUICK]) == 0
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;script&gt;alert(1)&lt;/script&gt;{{ 6 * 7 }}" in page
    assert "<script" not in page
    assert "<b>" not in page
    assert page.count("<img") == page.count('<img src="data:image/png;base64,') == 7
    assert not (tmp_path / "ran").exists()
    assert pd.read_csv("out/groups.csv").group[1].startswith("'=")
    (printed,) = json.loads(capsys.readouterr().out)["runs"]
    means = load_fit("out/run-2-sigma.npz").summary()["mean"]
    assert [row["mean"] for row in printed["summary"]] == list(means)
    assert pd.read_csv("out/run-2-sigma-draws.csv").iloc[:, 2].mean() == pytest.approx(means.iloc[0])


def test_a_finished_run_is_not_redone_after_an_interruption(tmp_path, monkeypatch, capsys):
    command = [
        "fit",
        write_cohort(tmp_path / "c.csv", ["all"]),
        "--run",
        "all",
        "--out",
        str(tmp_path),
        "--json",
        *QUICK,
    ]
    fit_joint, started = cli.fit_joint, []

    def interrupted_once(cohort, run, **options):
        started.append(run)
        fit = fit_joint(cohort, run, **options)
        fit.interrupted = started == [1, 2]
        return fit

    monkeypatch.setattr(cli, "fit_joint", interrupted_once)
    monkeypatch.setattr(cli, "write_report", lambda *_: None)
    assert cli.main(command) == 130
    assert cli.main(command) == 0
    assert started == [1, 2, 2]
    printed = json.loads(capsys.readouterr().out)
    assert [run["resumed"] for run in printed["runs"]] == [True, False]
    assert "only runs 1, 2" in printed["warnings"][0]

    assert cli.main([*command, "--draws", "31"]) == 1
    assert "other --draws" in capsys.readouterr().err
    write_cohort(tmp_path / "c.csv", ["renamed"])
    assert cli.main(command) == 1
    assert "other data" in capsys.readouterr().err
    assert cli.main([*command, "--run", "2", "--overwrite"]) == 0
    assert started == [1, 2, 2, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either data files or --simulate"),
        (["absent.csv"], "absent.csv"),
        (["--simulate", "500", "--run", "9"], "1 to 8"),
        (["--simulate", "0"], "--simulate"),
        (["--simulate", "500", "--rules", "none"], "--rules applies only"),
        (["--simulate", "500", "--run", "1,5", "--centering", "1,2,3,4,5,6,7,8"], "centering needs 7 values"),
        (["--simulate", "500", "--centering", "__import__('os')"], "expected numbers"),
    ],
)
def test_bad_input_gets_one_line(arguments, message, capsys):
    assert cli.main(["fit", *arguments]) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_nhanes_extracts_are_known_in_any_order(outside_data):
    names = ("FRS.csv.gz", "nh3bpdat290716.csv.gz", "NHANES_ML_update.csv.gz")
    args = cli.build_parser().parse_args(["fit", *(str(outside_data / "nhanes" / name) for name in names)])
    cohort = cli._cohort(args)[0]
    assert (len(cohort), cohort.frs_atp.count(), cohort.cvd_death.sum()) == (14_654, 9008, 1641)
