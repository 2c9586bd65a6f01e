"""Risks of extinction, ceilings and starts, against branching processes and arithmetic."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import FIXTURES
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ddproj
from ddproj import ModelError, ModelWarning, matrix_model, project, simulate, sweep

pytestmark = pytest.mark.filterwarnings("error::ddproj.ModelWarning")
RISK = FIXTURES / "risk"


def load(name):
    return ddproj.load(RISK / f"{name}.toml")


def codes(result):
    return {warning.code for warning in result.warnings}


def founders_risk(s=0.7, steps=30):
    """By the generating function of the branching process."""
    young = adult = 0.0
    for _ in range(steps):
        young, adult = 0.5 + 0.5 * adult, (1 - s + s * adult) * np.exp(0.8 * (young - 1))
    return adult**4


# Risk


def test_the_risk_of_reaching_zero():
    assert founders_risk() == pytest.approx(0.2206463785)
    risk = simulate(load("founders"), 30, 400_000, seed=1).extinction(0)
    assert risk.probability[-1] == pytest.approx(founders_risk(), abs=4 * risk.error[-1])
    for summarise in (False, True):
        found = sweep(
            load("founders"), {"s": [0.6, 0.8]}, 30, replicates=100_000, extinct_below=0, seed=2, summarise=summarise
        )
        assert (abs(found.risk - founders_risk(np.array([0.6, 0.8]))) < 4 * found.risk_error).all()


def test_a_run_opens_with_its_risk(cli):
    line = cli(f"run {(RISK / 'ibex.toml').as_posix()} --steps 100 --replicates 20000 --extinct-below 0 --seed 1")
    opening, risk = line.stdout.splitlines()[0].split(": ")
    assert opening == "Reaches zero by the last step"
    assert float(risk.split("%")[0]) == pytest.approx(14.8, abs=1)


def test_a_reintroduction_is_not_extinct_before_it_begins():
    runs = simulate(load("reintroduction"), 30, 500, seed=1)
    with pytest.warns(ModelWarning, match="starts at 0"):
        assert runs.extinction(1).probability[-1] == 1
    assert runs.extinction(1, risk_from=1).probability[-1] == 0
    with pytest.raises(ModelError, match="risk_from"):
        runs.extinction(1, risk_from=31)


def test_a_sweep_counts_its_risk_from_a_step_on():
    growing = matrix_model([["r"]], parameters={"r": 2}, initial=[1])
    with pytest.warns(ModelWarning, match="risk_from"):
        assert sweep(growing, {"r": [1.5, 3]}, 9, extinct_below=5).risk.tolist() == [1, 1]
    assert sweep(growing, {"r": [1.5, 3]}, 9, extinct_below=5, risk_from=2).risk.tolist() == [1, 0]
    assert sweep(growing, {"r": [1.5, 3]}, 9, extinct_below=5, risk_from=4).risk.tolist() == [0, 0]


def test_the_interval_over_draws_is_that_of_their_own_risks():
    """With few replicates of each, binomial noise alone would double its width."""
    draws = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, 0.7, 0.01)
    wanted = np.quantile(founders_risk(draws), [0.025, 0.975])
    risk = simulate(load("founders"), 30, 100, seed=1, draws={"s": draws}).extinction(0)
    assert_allclose([risk.low[-1], risk.high[-1]], wanted, atol=0.015)
    swept = sweep(
        load("founders"),
        None,
        30,
        replicates=20_000,
        draws={"s": draws[20::40]},
        extinct_below=0,
        seed=1,
        summarise=True,
    )
    assert_allclose(swept.risk_interval(), wanted, atol=0.015)


def test_a_point_where_a_few_die_out_is_not_called_extinct():
    found = sweep(load("founders"), {"s": [0.9]}, 30, replicates=20_000, extinct_below=0, seed=1, summarise=True)
    assert 0 < found.risk[0] < 0.01
    assert set(found.to_frame()["status"]) == {"some extinct"}


def test_fractions_never_reach_zero():
    runs = simulate(matrix_model([["e"]], noise={"e": "uniform(0.1, 0.5)"}), 20, 10, seed=1)
    with pytest.warns(ModelWarning, match="dwindle"):
        assert runs.extinction(0).probability[-1] == 0


def test_two_sexes_that_die_out_stay_at_zero():
    runs = simulate(load("two-sexes"), 30, 2000, seed=1)
    assert np.isfinite(runs.total).all()
    assert (is_gone := runs.total[:, 20] == 0).any()
    assert not runs.total[is_gone, 20:].any()


# Doubts


@pytest.mark.parametrize(
    "job",
    [
        lambda model: simulate(model, 30, 200, seed=1),
        lambda model: sweep(model, {"F[0][1]": [0.2, 0.3]}, 30, replicates=20, seed=1),
        lambda model: ddproj.sensitivity(model, {"F[0][1]": "uniform(0.2, 0.3)"}, 5, samples=64, seed=1),
    ],
)
def test_a_survival_that_chance_takes_above_1(job):
    with pytest.warns(ModelWarning, match=r"at times \(in 2\d% of the steps"):
        assert "survival-above-1" in codes(job(load("noisy-survival")))


def test_replicates_of_a_model_without_chance():
    with pytest.warns(ModelWarning, match="all alike"):
        runs = simulate(matrix_model([[0.5]], initial=[8]), 5, 100, seed=1)
    assert (runs.extinction(1).probability[-1], runs.extinction(1).error[-1]) == (1, 0)


def test_a_trend_has_no_long_run_growth_rate(cli):
    text = '[noise]\ne = "normal(0, 0.1)"\n[matrix]\nA = [["exp(0.05 - 0.001 * t + e)"]]\n'
    (cli.folder / "trend.toml").write_text(text)
    assert "growth rate" not in cli("run trend.toml --steps 20 --replicates 50").stdout
    with pytest.warns(ModelWarning, match="trend"):
        ddproj.stochastic_growth_rate(cli.folder / "trend.toml", seed=1)


def test_indices_that_a_few_samples_or_rounding_decide():
    vary = {"f": "normal(1.2, 0.2)", "sj": "normal(0.3, 0.05)", "sa": "normal(0.8, 0.05)"}
    with pytest.warns(ModelWarning):
        assert "runaway-variance" in codes(ddproj.sensitivity(load("growing"), vary, 50, seed=5))
    settled = matrix_model([["exp(r * (1 - N / 7))"]], parameters={"r": 1})
    with pytest.warns(ModelWarning, match="rounding"):
        ddproj.sensitivity(settled, {"r": "uniform(0.3, 0.5)"}, 80, samples=64, seed=1)


def test_a_range_of_one_point_may_be_meant_as_a_step():
    with pytest.warns(ModelWarning, match="5:20:16"):
        ddproj.analyze(load("growing"), {"f": "5:20:1"})


# Ceilings

A = np.array([[0, 2.0], [0.5, 0.6]])


def test_a_ceiling_scales_the_step_down():
    model, n, wanted = matrix_model(A, parameters={"K": 50}, ceiling="K", initial=[5, 5]), np.array([5.0, 5]), []
    for _ in range(60):
        wanted.append(n := A @ n * min(1, 50 / (A @ n).sum()))
    assert_allclose(project(model, 60).abundance[1:], wanted, rtol=1e-12)
    assert_allclose(sweep(model, {"K": [50, 80]}, 60, keep=1).total[:, 0], [50, 80])
    assert_allclose(model.kernel(n) @ n, n, rtol=1e-9)
    found = ddproj.analyze(model)
    assert found.growth_rate == pytest.approx(np.linalg.eigvals(A).max())
    assert_allclose(found.equilibrium.abundance, n, rtol=1e-9)
    assert (found.stability, found.sensitivity["K"]) == ("stable", pytest.approx(1))


def test_a_ceiling_of_an_ipm_is_on_all_its_states():
    states = {"seeds": {}, "plants": {"bounds": [-4, 4], "mesh": 30}}
    flows = {
        "shed": {"from": "plants", "to": "seeds", "rate": 5, "birth": True},
        "sprout": {"from": "seeds", "to": "plants", "rate": 0.5, "size": "normal(0, 0.5)"},
        "grow": {"from": "plants", "rate": 0.5, "size": "normal(0.5 * z, 0.5)"},
    }
    model = ddproj.ipm(states=states, flows=flows, ceiling=200)
    assert project(model, 30).total[-1] == pytest.approx(200)
    assert ddproj.analyze(model).equilibrium.total == pytest.approx(200)


def test_whole_individuals_stay_under_a_ceiling_by_chance():
    model = matrix_model(U=[[1]], F=[[0]], initial=[100], ceiling=30, demographic=True)
    left = simulate(model, 1, 100_000, seed=1).total[:, 1]
    assert_allclose(
        np.bincount(left.astype(int), minlength=101) / len(left), stats.binom.pmf(range(101), 100, 0.3), atol=4e-3
    )


# Starts


def test_a_stable_start_of_whole_animals_keeps_its_total():
    assert [project(load("ibex").set(N0=total), 0, seed=1).total[0] for total in range(1, 25)] == list(range(1, 25))


def test_another_start(tmp_path):
    model, wanted = matrix_model(A, parameters={"x": 1}), (np.linalg.matrix_power(A, 4) @ [3, 7]).sum()
    assert project(model, 4, initial=[3, 7]).total[-1] == pytest.approx(wanted)
    assert simulate(model, 4, 1, initial="3 + 4 * i").total[0, -1] == pytest.approx(wanted)
    swept = sweep(model, {"x": [1, 2]}, 4, keep=1, initial=[3, 7], out=tmp_path / "a.h5")
    assert_allclose(swept.total, wanted)
    assert_array_equal(ddproj.read(tmp_path / "a.h5").total, swept.total)
    assert project(tmp_path / "a.h5", 4).total[-1] == pytest.approx(wanted)
    with pytest.raises(ModelError, match="model"):
        sweep(model, {"x": [1, 2]}, 4, keep=1, initial=[3, 8], out=tmp_path / "a.h5")
    with pytest.raises(ModelError, match="0 or more"):
        project(load("founders"), 2, initial=[-1, 4])


def test_a_start_that_the_stored_model_lacks_is_questioned(tmp_path):
    model, start = ddproj.load("soay"), project("soay", 3).abundance[-1]
    runs = simulate(model, 2, 1, initial=start, out=tmp_path / "a.h5")
    assert_allclose(runs.total[0], project(model, 5).total[3:])
    with pytest.warns(ModelWarning, match="its own initial"):
        ddproj.load(tmp_path / "a.h5")


def test_a_risk_says_that_it_leaves_out_invalid_runs(cli):
    line = f"run {(RISK / 'founders.toml').as_posix()} --vary s=uniform(0.5,1.5) --samples 200 --extinct-below 0"
    assert "invalid runs, and so may be biased" in cli(line).stdout.splitlines()[1]


# Figures


def test_each_scenario_has_a_curve_of_risk():
    runs = simulate(load("founders"), 30, 20_000, seed=1, scenarios={"poor": {"s": 0.6}, "good": {"s": 0.8}})
    curves = {line.get_label(): line.get_ydata()[-1] for line in runs.plot(kind="extinction", below=0).axes[0].lines}
    assert curves == pytest.approx({"poor": founders_risk(0.6), "good": founders_risk(0.8)}, abs=0.015)


def test_a_map_of_risk_has_contours():
    vary = {"s": "0.4:0.9:11", "f": "0.6:1.2:7"}
    sweep(load("founders"), vary, 30, replicates=2000, extinct_below=0, summarise=True, seed=1).plot(kind="risk")
    assert {text.get_text() for text in plt.gcf().axes[0].texts} == {"5%", "10%", "20%", "50%"}
