"""Each distribution, as a noise and as a varied parameter, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

import ddproj
from ddproj import ModelError, matrix_model

DISTRIBUTIONS = {
    "beta(mean=0.8, sd=0.05)": stats.beta(50.4, 12.6),
    "beta(sd=0.05, mean=0.8)": stats.beta(50.4, 12.6),
    "gamma(mean=6, sd=2)": stats.gamma(9, scale=2 / 3),
    "lognormal(mean=3, sd=4)": stats.lognorm(np.sqrt(np.log(25 / 9)), scale=1.8),
    "truncated_normal(0.9, 0.2, 0, 1)": stats.truncnorm(-4.5, 0.5, 0.9, 0.2),
    "truncated_normal(0, 1, 9, 10)": stats.truncnorm(9, 10),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "loguniform(0.01, 10)": stats.loguniform(0.01, 10),
}
COUNT = 20_000


def drawn(text, as_noise):
    if as_noise:
        return ddproj.simulate(matrix_model([[0]], inflow="x", noise={"x": text}), 1, COUNT, seed=1).total[:, 1]
    model = matrix_model([[0]], inflow="x", parameters={"x": 1})
    return ddproj.simulate(model, 1, vary={"x": text}, samples=COUNT, seed=1).total[:, 1]


@pytest.mark.parametrize("as_noise", [False, True])
@pytest.mark.parametrize("text", DISTRIBUTIONS)
def test_draws(text, as_noise):
    assert stats.kstest(drawn(text, as_noise), DISTRIBUTIONS[text].cdf).pvalue > 1e-3


@pytest.mark.parametrize("as_noise", [False, True])
def test_bernoulli(as_noise):
    values = drawn("bernoulli(0.1)", as_noise)
    assert set(values) == {0, 1}
    assert stats.binomtest(int(values.sum()), COUNT, 0.1).pvalue > 1e-3


@pytest.mark.parametrize("text", DISTRIBUTIONS)
def test_analysis_holds_each_at_its_mean(text):
    model = matrix_model([[0.5]], inflow="x", noise={"x": text})
    assert ddproj.analyze(model).equilibrium.total == pytest.approx(2 * DISTRIBUTIONS[text].mean(), rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "beta(mean=0.8, sd=0.5)",
        "beta(mean=1.2, sd=0.1)",
        "beta(mean=0.8, b=2)",
        "gamma(mean=-1, sd=1)",
        "bernoulli(1.5)",
        "triangular(1, 6, 5)",
        "loguniform(0, 1)",
        "truncated_normal(0, 1, 2, 1)",
    ],
)
@pytest.mark.parametrize("as_noise", [False, True])
def test_impossible_ones_are_refused(text, as_noise):
    with pytest.raises(ModelError, match=r"(noise\.|vary )x: "):
        drawn(text, as_noise)
