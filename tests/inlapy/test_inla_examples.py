import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("name", "words", "pictures"),
    [
        ("mgus2", "Hazard ratio for men", 1),
        pytest.param("projection", "observed", 1, marks=pytest.mark.slow),
        pytest.param("infarction_study", "Incidence in men", 4, marks=pytest.mark.slow),
    ],
)
def test_example(name, words, pictures, tmp_path, capsys):
    runpy.run_path(str(EXAMPLES / f"inla_{name}.py"))["main"](tmp_path)
    assert words in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == pictures
