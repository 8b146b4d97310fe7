import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy
from lifecourse.errors import InputError

EXACT = stats.gamma(5, scale=0.2)
X = EXACT.ppf(stats.norm.cdf(np.linspace(-5.5, 5.5, 75)))
TABLE = pd.DataFrame({"x": X, "y": EXACT.pdf(X)})


@pytest.mark.parametrize("marginal", [TABLE, TABLE.to_numpy(), TABLE.to_dict("list"), TABLE[::-1]])
def test_density_distribution_and_quantiles(marginal):
    at = np.array([0.3, 1.0, 2.2])
    np.testing.assert_allclose(inlapy.inla_dmarginal(at, marginal), EXACT.pdf(at), rtol=1e-4)
    np.testing.assert_allclose(inlapy.inla_pmarginal(at, marginal), EXACT.cdf(at), atol=1e-5)
    assert inlapy.inla_qmarginal(0.975, marginal) == pytest.approx(EXACT.ppf(0.975), rel=1e-5)
    assert inlapy.inla_dmarginal(-1, marginal) == 0 and inlapy.inla_pmarginal(99, marginal) == 1


def test_expectations():
    np.testing.assert_allclose(inlapy.inla_emarginal(lambda x: (x, x**2), TABLE), [1, 1.2], rtol=1e-5)
    assert inlapy.inla_emarginal(math.log, TABLE) == pytest.approx(EXACT.expect(np.log), abs=1e-5)
    assert inlapy.inla_emarginal(np.power, TABLE, 3) == pytest.approx(EXACT.moment(3), rel=1e-4)
    assert inlapy.inla_emarginal(lambda _: 1, TABLE) == pytest.approx(1)
    assert inlapy.inla_mmarginal(TABLE) == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize("method", ["quantile", "linear"])
def test_a_decreasing_transformation_keeps_its_tails(method):
    summary = inlapy.inla_zmarginal(inlapy.inla_tmarginal(lambda x: 1 / x, TABLE, method=method), silent=True)
    exact = stats.invgamma(5, scale=5)
    np.testing.assert_allclose(
        [summary.mean, summary.sd, summary["quant0.25"]], [1.25, exact.std(), exact.ppf(0.25)], rtol=1e-3
    )


def test_hpd_smoothing_draws_and_printing(capsys):
    low, high = inlapy.inla_hpdmarginal(0.9, TABLE).loc["level:0.9"]
    assert EXACT.cdf(high) - EXACT.cdf(low) == pytest.approx(0.9, abs=1e-4)
    assert EXACT.pdf(low) == pytest.approx(EXACT.pdf(high), rel=0.01)
    assert len(inlapy.inla_smarginal(TABLE)) == 74 * 15 + 1
    assert inlapy.inla_smarginal(TABLE.to_numpy(), False, 0.5, True)[-1, 0] == pytest.approx(X[-1] + np.ptp(X) / 2)
    # R: set.seed(1); runif(2)
    np.testing.assert_allclose(inlapy.inla_rmarginal(2, TABLE, seed=1), EXACT.ppf([0.2655087, 0.3721239]), rtol=1e-5)
    inlapy.inla_zmarginal(TABLE)
    assert "quant0.975" in capsys.readouterr().out


def test_bad_input():
    with pytest.raises(InputError, match="monotone"):
        inlapy.inla_tmarginal(lambda x: (x - 1) ** 2, TABLE)
    with pytest.raises(InputError, match="two columns"):
        inlapy.inla_qmarginal(0.5, {"age": TABLE})
    with pytest.raises(InputError, match="between 0 and 1"):
        inlapy.inla_qmarginal(95, TABLE)
