"""Workbooks, the files of R and of other statistical packages, and tables in memory."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from lifecourse import DataWarning, InputError
from lifecourse.design import learn_design
from lifecourse.formula import parse_formula
from lifecourse.tables import as_table, column, numeric_column, read_table

HERE = Path(__file__).parent
ROWS = [
    ["id", "years", "state", "group"],
    ["007", 0, 1, "Zürich"],
    ["007", 1.002, 2, "Zürich"],
    ["12", 0, None, "Oslo"],
    ["12", 1040.25, 3, "Oslo"],
]
VISITS = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def assert_visits(table):
    assert table.shape == VISITS.shape
    for name in VISITS:
        pd.testing.assert_series_equal(column(table, name), VISITS[name], check_names=False, check_exact=True)


@pytest.fixture
def workbook(tmp_path):
    def save(merge=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merge:
                sheet.merge_cells(merge)
        book.save(path := tmp_path / "book.xlsx")
        return path

    return save


def test_a_table_is_found_among_notes_and_titles(workbook):
    shifted = [["Visits"], [], *([None, *row] for row in ROWS)]
    assert_visits(read_table(workbook(notes=[["Read me"], ["Version", 2]], visits=shifted)))
    assert_visits(read_table(HERE / "visits.xls"))


def test_a_merged_id_belongs_to_each_of_its_rows(workbook):
    assert_visits(read_table(workbook(merge="A2:A3", visits=ROWS)))


def test_stored_numbers_are_untouched_by_decimal_commas_in_text(workbook):
    assert_visits(read_table(workbook(visits=[*ROWS[:4], ["12", "1.040,25", "3", "Oslo"]])))


def test_text_that_may_be_thousands_is_not_guessed(workbook):
    table = read_table(workbook(people=[["year", "people"], [1990, "1.727"], [1991, "1.875"]]))
    with pytest.raises(InputError, match="point or a comma"):
        numeric_column(table, "people")


def test_several_tables_need_a_choice(workbook):
    path = workbook(old=ROWS[:3], new=ROWS)
    with pytest.raises(InputError, match="'old', 'new'.*--sheet"):
        read_table(path)
    for sheet in ("new", 2, "2"):
        assert_visits(read_table(path, sheet=sheet))
    with pytest.raises(InputError, match="Did you mean 'new'"):
        read_table(path, sheet="New")
    with pytest.warns(DataWarning, match="The first is read"):
        assert_visits(read_table(workbook(visits=ROWS, codes=[["code", "label"], [1, "well"], [2, "ill"]])))


@pytest.mark.parametrize("cell", ["=1+1", "#DIV/0!", datetime.datetime(2020, 1, 2)])
def test_a_cell_without_a_number_is_not_taken_for_missing(workbook, cell):
    table = read_table(workbook(notes=[["Read me"]], visits=[*ROWS, ["13", cell, 1, "Oslo"]]))
    with pytest.raises(InputError, match=r"book.xlsx \(sheet 'visits'\), row 6"):
        numeric_column(table, "years")


@pytest.mark.parametrize("name", ["visits.rds", "tibble.rds", "visits.rda"])
def test_r_files_keep_types_and_level_order(name):
    table = read_table(HERE / name)
    assert list(table.index) == [0, 1, 2, 3]
    assert list(table["id"]) == ["007", "007", "7", "7"]
    assert list(table["years"]) == [0, 1 / 3, 0, 2.25]
    assert list(table["note"].isna()) == [False, True, False, False]
    np.testing.assert_array_equal(numeric_column(table, "STATE"), [1, 2, np.nan, 3])
    design = learn_design(parse_formula("~ group + grade + smoker"), table)
    assert design.labels == ["groupunused", "groupZürich", "grade.L", "smokerTRUE"]
    assert list(design.complete(table)) == [True, True, False, False]
    assert table["visit"][0] == pd.Timestamp("2020-01-15")
    for dates in ("visit", "stamp"):
        with pytest.raises(InputError, match="holds dates"):
            numeric_column(table, dates)


def test_r_row_names_and_workspaces():
    assert read_table(HERE / "subset.rds")["years"].to_dict() == {4: 2.25, 2: 1 / 3}
    with pytest.raises(InputError, match="'visits', 'counts'"):
        read_table(HERE / "two.RData")
    counts = pd.DataFrame({"25-29": [1, np.nan], "30-34": [3.0, 4.0]}, index=[1951, 1952])
    pd.testing.assert_frame_equal(read_table(HERE / "two.RData", sheet="counts"), counts, check_dtype=False)


@pytest.mark.parametrize(
    "write",
    [
        pyreadstat.write_sav,
        pyreadstat.write_dta,
        pyreadstat.write_xport,
        pd.DataFrame.to_parquet,
        pd.DataFrame.to_feather,
    ],
)
def test_formats_are_known_by_their_content(tmp_path, write):
    write(VISITS, str(path := tmp_path / "visits.dat"))
    assert_visits(read_table(path))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="visits.dat, which may be damaged"):
        read_table(path)


def test_value_labels_are_levels_and_their_codes_are_numbers(tmp_path):
    labels = {"state": {1: "well", 2: "ill", 3: "dead"}, "years": {0: "baseline"}}
    pyreadstat.write_sav(VISITS, str(path := tmp_path / "visits.sav"), variable_value_labels=labels)
    table = read_table(path)
    np.testing.assert_array_equal(numeric_column(table, "state"), [1, 2, np.nan, 3])
    assert learn_design(parse_formula("~ years + state"), table).labels == ["years", "stateill", "statedead"]
    with pytest.warns(DataWarning, match="compares with '2', but the values are 'well'"):
        learn_design(parse_formula("~ I(state == 2)"), table)


def test_labels_that_are_numbers_prevail_over_their_codes(tmp_path):
    pd.DataFrame({"state": pd.Categorical(["1", "2", "4"])}).to_stata(path := tmp_path / "old.dta", version=114)
    assert list(numeric_column(read_table(path), "state")) == [1, 2, 4]


def test_tables_in_memory():
    plain = {name: [row[index] for row in ROWS[1:]] for index, name in enumerate(ROWS[0])}
    polars = pl.DataFrame(plain, strict=False)
    for data in (VISITS, plain, polars, polars.lazy(), polars.to_arrow(), VISITS.to_dict("records")):
        assert_visits(as_table(data))
    table = as_table(VISITS)
    table["new"] = 1
    assert "new" not in VISITS


def test_polars_categories():
    data = pl.DataFrame({"a": ["y", "x"], "b": ["y", "x"]}, schema={"a": pl.Categorical, "b": pl.Enum(["y", "x"])})
    assert learn_design(parse_formula("~ a + b"), as_table(data)).labels == ["ay", "bx"]


def test_a_dict_of_series_is_joined_by_position():
    table = as_table({"a": pd.Series([1, 2], index=[5, 6]), "b": pd.Series([3, 4])})
    assert table.to_dict("list") == {"a": [1, 2], "b": [3, 4]}


@pytest.mark.parametrize(("data", "message"), [(None, "cases must be"), ({"a": [1], "b": [1, 2]}, "'b' has 2")])
def test_other_things_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        as_table(data, "cases")


def test_names_in_memory_are_exact():
    with pytest.raises(InputError, match="no column 'Years' in the data. Did you mean 'years'"):
        column(VISITS, "Years")
    with pytest.raises(InputError, match="'Zürich' in row 1"):
        numeric_column(VISITS, "group")
