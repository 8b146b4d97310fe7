"""Delimited text, saved in the ways that people save it."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifecourse import DataWarning, InputError
from lifecourse.design import learn_design
from lifecourse.formula import parse_formula
from lifecourse.tables import column, numeric_column, read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,years,state,group\n007,0,1,Zürich\n007,1.002,2,Zürich\n12,0,NA,Oslo\n12,1040.25,3,Oslo\n"
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "visits.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_clean(table):
    assert table.shape == (4, 4)
    assert list(column(table, "id")) == ["007", "007", "12", "12"]
    assert list(column(table, "group")) == ["Zürich", "Zürich", "Oslo", "Oslo"]
    np.testing.assert_array_equal(numeric_column(table, "years"), [0, 1.002, 0, 1040.25])
    np.testing.assert_array_equal(numeric_column(table, "state"), [1, 2, np.nan, 3])


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("visits.csv", text)
    return buffer.getvalue()


def with_first_column(names):
    return "\n".join(f"{name}{line}" for name, line in zip(names, LINES, strict=True))


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped(CLEAN),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": CLEAN.replace("1.002", '"1,002"').replace("1040.25", '"1040,25"'),
    "thousands commas": CLEAN.replace("1040.25", '"1,040.25"'),
    "thousands points": EUROPEAN.replace("1040", "1.040"),
    "thousands spaces": EUROPEAN.replace("1040", "1\u00a0040"),
    "full-width digits": CLEAN.replace(",3,", ",\uff13,"),
    "sep line": "sep=;\r\n" + EUROPEAN,
    "title": "Visits, wave 2\n\n" + CLEAN,
    "padded title": "Visits;;;\n;;;\n" + EUROPEAN,
    "export details": "# Exported: 2024-01-01, by A, B, C\nRows,4\n" + CLEAN,
    "group names": "Who,,What,\n" + CLEAN,
    "repeated group names": "Who,When,What,What\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n12", "\n  \n,,,\n12") + ",,,\n\n",
    "header case and spaces": CLEAN.replace(LINES[0], " ID,Years\u00a0,STATE ,Group"),
    "spaces round values": CLEAN.replace(",", " , "),
    "spaces round quotes": CLEAN.replace("Oslo", ' "Oslo" ').replace("007", '"007" '),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators on data": "\n".join([LINES[0], *(f"{line}," for line in LINES[1:])]),
    "empty first column": with_first_column([","] * 5),
    "write.csv": with_first_column(['"",', '"1",', '"2",', '"3",', '"4",']),
    "write.csv of a subset": with_first_column(['"",', '"9",', '"2",', '"3",', '"14",']),
    "write.table": with_first_column(["", '"1",', '"2",', '"3",', '"4",']).replace(",", " "),
    "pandas index": with_first_column([",", "0,", "1,", "2,", "3,"]),
    **{f"missing as {mark!r}": CLEAN.replace("NA", mark) for mark in ("", ".", " NA ", "NaN", "#N/A", ".a")},
}


@pytest.mark.parametrize("way", SAME)
def test_every_way_of_saving_gives_the_same_table(read, way):
    assert_clean(read(SAME[way]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252: row 2 has 'Zürich'"),
        (CLEAN.encode().replace("ü".encode(), b"\xfc", 1), "Windows-1252: row 2"),
        (CLEAN + "Total,1041.252,6,\n", "row 6, is taken for totals"),
        (CLEAN + "\nSource: the registry\n", "row 7, is taken for a note"),
        (CLEAN.replace("group\n", "group\n,(years),-,\n"), "row 2, is taken for units"),
    ],
)
def test_a_guess_is_announced(read, content, message):
    with pytest.warns(DataWarning, match=message):
        assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (LINES[0], "no rows of data"),
        ("1,0.5,1\n1,1.5,2\n2,0.1,1\n", "seems to have no header: row 1"),
        ("a,b,c,d\n" + CLEAN, "could be row 1 .* or row 2"),
        (CLEAN.replace("1.002", "1,002"), "row 3, has 5 fields, but the header .row 1. has 4"),
        (CLEAN.replace("0,NA", "0"), "row 4, has 3 fields"),
        ("id,years,state\n1,0,5,1\n2,1,5,2\n", "row 2, has 4 fields"),
        (CLEAN.replace("NA,Oslo", 'NA,"Oslo'), "row 4, has a quotation mark"),
        (CLEAN.replace("Oslo", '"'), "row 4, has a quotation mark"),
        (bytes(range(256)) * 4, "not a table"),
        ('[{"id": 1, "years": 2}]', "not a table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "may be damaged"),
    ],
)
def test_an_unreadable_file_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "visits.csv" in str(caught.value)


@pytest.mark.parametrize("content", [CLEAN, EUROPEAN])
def test_text_among_numbers_is_located_as_an_editor_counts(read, content):
    table = read("Title\n\n" + content.replace("\n12", "\n\n12").replace("NA", "2").replace("1040", "about 1040"))
    for rows in (table, table.iloc[::-1], table[table["state"] > 1]):
        with pytest.raises(InputError, match=r"'years' .* 'about 1040.25' in .*visits.csv, row 9"):
            numeric_column(rows, "years")
    with pytest.raises(InputError, match=r"row 9.*factor\(years\)"):
        learn_design(parse_formula("~ years"), table)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [("id;x\n1;1.200\n2;25.000\n", [1.2, 25], [1200, 25000]), ('id,x\n1,"1,200"\n2,980\n', [1200, 980], [1.2, 980])],
)
def test_an_unclear_decimal_mark_is_never_guessed(read, content, point, comma):
    for use in (lambda table: numeric_column(table, "x"), lambda table: learn_design(parse_formula("~ x"), table)):
        with pytest.raises(InputError, match=r"row 2, .*point or a comma.*--decimal"):
            use(read(content))
    assert list(read(content, decimal=".")["x"]) == point
    assert list(read(content, decimal=",")["x"]) == comma


def test_thousands_inferred_from_other_columns_are_announced(read):
    with pytest.warns(DataWarning, match="'25.000' in .*row 2, which is read as 25000"):
        assert read("rate;people\n0,5;25.000\n")["people"].item() == 25000
    assert read('answers,x\n"1,2",25.000\n')["x"].item() == 25


@pytest.mark.parametrize("content", ["id;x\n1;0\n1;1.002\n", "id;x\n1;0\n1;1,002\n", "id\tx\n1\t500\n1\t1.002\n"])
def test_three_decimals_with_nothing_to_confirm_them_are_announced(read, content):
    with pytest.warns(DataWarning, match=r"row 3, which is read as 1\.002"):
        assert read(content)["x"][1] == 1.002


def test_levels_that_differ_only_in_spelling_are_announced(read):
    with pytest.warns(DataWarning, match="both 'oslo' and 'Oslo'"):
        learn_design(parse_formula("~ group"), read(CLEAN.replace("Oslo", "oslo", 1)))


def test_mixed_decimal_marks_are_refused(read):
    with pytest.raises(InputError, match="'2,5' in .*row 3"):
        numeric_column(read("id;x\n1;1.5\n2;2,5\n"), "x")


def test_options_have_their_effect(read):
    assert list(read("a,b\n1,Łódź\n".encode("cp1250"), encoding="cp1250")["b"]) == ["Łódź"]
    assert_clean(read(CLEAN.replace(",", ":"), sep=":"))
    assert_clean(read("a,b,c,d\n" + CLEAN, skip=1))
    assert_clean(read(CLEAN.replace("NA", "-99"), na_strings=[-99]))
    assert list(read("3,1\n4,5\n", skip=0).columns) == ["3", "1"]
    with pytest.raises(InputError, match="sheet does not apply"):
        read(CLEAN, sheet=1)
    with pytest.raises(InputError, match="row 2, is not valid ascii"):
        read(CLEAN, encoding="ascii")


def test_a_missing_file_suggests_its_neighbour(read, tmp_path):
    read(CLEAN)
    with pytest.raises(InputError, match="Did you mean 'visits.csv'"):
        read_table(tmp_path / "visit.csv")


def test_identifiers_stay_distinct_and_still_serve_as_numbers(read):
    table = read("id,long,age\n007,12345678901234567891,070\n7,12345678901234567892,081\n07,12345678901234567893,102\n")
    assert table["id"].nunique() == table["long"].nunique() == 3
    assert list(numeric_column(table, "id")) == [7, 7, 7]
    design = learn_design(parse_formula("~ AGE + factor(long)"), table)
    np.testing.assert_array_equal(design.matrix(table), [[70, 0, 0], [81, 1, 0], [102, 0, 1]])


@pytest.mark.parametrize(
    "header", ['"",25,30', "year,0,5,10", "age,1990,1991", "25-29,30-34", "group,0,1,5", ",1990.0,1991.0"]
)
def test_numbers_can_be_column_names(read, header):
    names = header.replace('"', "").split(",")
    table = read(header + "\n" + "".join(f"{year}{',7' * (len(names) - 1)}\n" for year in (1951, 1952)))
    assert list(table.columns) == [name for name in names if name]
    assert list(table.index if names[0] == "" else table.iloc[:, 0]) == [1951, 1952]


def test_export_details_as_wide_as_the_table(read):
    table = read("Study,Heart\nRows,2\n\nid,x\n1,2.5\n2,3.5\n3,4.5\n")
    assert table.to_dict("list") == {"id": [1, 2, 3], "x": [2.5, 3.5, 4.5]}


def test_words_keep_their_meaning(read):
    table = read("sex,drug,smoker,ill,n\nF,None,TRUE,T,1\nF,nan,false,NA,2\nF,NA,True,F,3\n")
    assert list(table["sex"]) == ["F"] * 3
    assert list(table["drug"].dropna()) == ["None", "nan"]
    assert list(table["smoker"]) == [True, False, True]
    np.testing.assert_array_equal(numeric_column(table, "ill"), [1, np.nan, 0])


def test_headers_resolve_only_when_unambiguous(read):
    table = read("Age,AGE,Blood pressure,x,x\n1,2,3,4,5\n")
    assert column(table, "AGE").item() == 2
    assert column(table, "blood.pressure").item() == 3
    with pytest.raises(InputError, match="could be any of the columns 'Age', 'AGE'"):
        column(table, "age")
    with pytest.raises(InputError, match="2 columns named 'x'"):
        column(table, "x")


@pytest.mark.parametrize("date", ["2020-01-15", "15/01/2020", "15.01.2020", "15 Jan 2020", "15JAN2020:10:30:00"])
def test_dates_are_explained(read, date):
    with pytest.raises(InputError, match="holds dates.*years"):
        numeric_column(read(f"id,visit\n1,{date}\n"), "visit")


def test_numbers_with_units_do_not_become_a_factor(read):
    table = read("id,fat\n" + "".join(f"{index},{index + 10}%\n" for index in range(20)))
    with pytest.raises(InputError, match="'10%' in .*row 2"):
        learn_design(parse_formula("~ fat"), table)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=8), st.sampled_from([",.", ";,", "\t."]))
def test_floats_round_trip_exactly(tmp_path_factory, numbers, marks):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    pd.DataFrame({"half": 0.5, "x": numbers}).to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    assert list(read_table(path)["x"]) == numbers


@given(st.lists(st.text('a1.,;" \t#', max_size=8), max_size=6))
def test_any_text_gives_a_table_or_a_clear_error(tmp_path_factory, lines):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("\n".join(lines))
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            assert len(read_table(path)) > 0
    except InputError as error:
        assert "noise.csv" in str(error)
