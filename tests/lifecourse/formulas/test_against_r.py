"""Design matrices against R's model.matrix, as recorded by record.R."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lifecourse.design import complete_rows, learn_design
from lifecourse.formula import parse_formula

RECORDED = json.loads((Path(__file__).parent / "recorded.json").read_text(encoding="utf-8"))

pytestmark = pytest.mark.filterwarnings(
    "ignore:bs.. is extrapolated", "ignore:Column .mixed. has both", "ignore:The response is also"
)


def table(columns):
    frame = pd.DataFrame(columns)
    for name, levels in RECORDED["levels"].items():
        frame[name] = pd.Categorical(frame[name], levels, ordered=name in RECORDED["ordered"])
    return frame


DATA, NEW = table(RECORDED["data"]), table(RECORDED["new"])
each_case = pytest.mark.parametrize("case", RECORDED["cases"], ids=lambda case: case["formula"])


@each_case
def test_terms_labels_and_values_are_those_of_r(case):
    formula = parse_formula(case["formula"])
    design = learn_design(formula, DATA)
    assert formula.term_labels == case["terms"]
    assert design.labels == case["labels"]
    assert design.column_terms == [formula.term_keys[term - 1] for term in case["assign"]]
    complete = complete_rows(formula, DATA)
    assert list(np.flatnonzero(~complete) + 1) == case["incomplete"]
    sums = np.sqrt(np.flatnonzero(complete) + 1.5) @ design.matrix(DATA)[complete]
    np.testing.assert_allclose(sums, case["sums"], rtol=1e-11, atol=1e-12)
    if "new" in case:
        np.testing.assert_allclose(design.matrix(NEW), case["new"], rtol=1e-10, atol=1e-12)


@each_case
def test_a_stored_design_gives_a_row_alone_what_it_gave_among_all(case):
    design = pickle.loads(pickle.dumps(learn_design(parse_formula(case["formula"]), DATA)))
    position = np.flatnonzero(design.complete(DATA) & DATA.notna().all(axis=1))[-1]
    expected = design.matrix(DATA)[position]
    values = {name: DATA[name].iloc[position] for name in design.variables}
    np.testing.assert_allclose(design.row(values), expected, atol=1e-13)
    np.testing.assert_allclose(design.matrix(DATA.iloc[[position]])[0], expected, atol=1e-13)
    if values:
        np.testing.assert_allclose(design.matrix({name: [value] for name, value in values.items()})[0], expected)
