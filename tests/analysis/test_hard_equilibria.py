"""Equilibria that a simple search gets wrong, each with an answer that is known another way."""

import itertools
import math

import numpy as np
import pytest
from conftest import FIXTURES
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import ddproj
from ddproj import ModelError, ModelWarning, analyze, matrix_model

pytestmark = pytest.mark.filterwarnings("error::ddproj.ModelWarning")
slow = pytest.mark.slow


def load(name, folder="analysis", **options):
    return ddproj.load(FIXTURES / folder / f"{name}.toml", **options)


def test_the_yield_curve_of_one_class():
    found = analyze(load("schaefer"), {"h": "0:0.5:201"})
    h = found.parameters["h"]
    assert_allclose(found.equilibrium.total, np.where(h < 0.4, 1000 * (1 - h / 0.4), np.nan))
    catch = found.equilibrium.outputs["catch"]
    assert (np.nanmax(catch), h[np.nanargmax(catch)]) == pytest.approx((100, 0.2))


@pytest.mark.parametrize("wasps", [0, 10, 1e9])
def test_a_host_that_only_its_parasitoid_holds(wasps):
    text = (FIXTURES / "zoo" / "aggregated-attacks.toml").read_text().replace("initial = 10", f"initial = {wasps}")
    found = analyze(ddproj.model.from_toml(text, "attacks").set(R=1.2, a=1e-4))
    parasitoids = 0.6 / 1e-4 * (1.2 ** (1 / 0.6) - 1)
    assert found.equilibrium.abundance == pytest.approx([parasitoids * 6, parasitoids])
    assert (found.stability, abs(found.eigenvalues[0])) == ("stable", pytest.approx(0.971, abs=1e-3))


def test_an_open_population_needs_no_growth_rate():
    found = analyze(load("barnacles", "zoo"), {"s": "0.1:1:10"})
    s = found.parameters["s"]
    assert np.isnan(found.growth_rate).any()
    assert_allclose(found.equilibrium.total, 3.4 * 100 * s / (1 + 2.1 * s))


@pytest.mark.parametrize("mesh", [40, pytest.param(300, marks=slow)])
def test_both_winners_of_founder_control_on_any_mesh(mesh):
    stable = [
        each.total for each in analyze(load("founder-control", mesh=mesh)).equilibria if each.stability == "stable"
    ]
    assert stable == pytest.approx([92.724, 110.286], abs=1e-3)


def test_sensitivities_pass_through_the_stable_distribution():
    found = analyze(load("stable-immigrants"))
    assert (found.sensitivity["s"], found.sensitivity["f"]) == pytest.approx((172.055, 23.119), abs=1e-3)


@pytest.mark.parametrize("points", [3, pytest.param(301, marks=slow)])
def test_a_harvest_that_breaks_a_continuum_has_no_slope_at_zero(points):
    slopes = analyze(load("d-form-harvest"), {"h": f"0:0.3:{points}"}).sensitivity["h"]
    assert math.isnan(slopes[0])
    assert_allclose(slopes[1:], -555.614, atol=1e-3)


def test_recruits_as_an_inflow_are_no_guess_where_births_are_given():
    assert not [note for note in analyze(load("hockey-stick", "zoo")).notes if "give U and F" in note]


def test_a_parameter_that_opens_an_empty_class():
    model = load("sterilised", "zoo")
    slope = (analyze(model.set(h=1e-7)).equilibrium.total - analyze(model.set(h=0)).equilibrium.total) / 1e-7
    assert analyze(model.set(h=0)).sensitivity["h"] == pytest.approx(slope, rel=1e-4)


def test_two_stages_that_each_overcompensate():
    """Each total has several structures. The adults are a fixed point of one Ricker map after another."""
    model = matrix_model(U=[[0, 0], ["0.9 * exp(-n[0] / 100)", 0]], F=[[0, "40 * exp(-n[1] / 10)"], [0, 0]])

    def gap(adults):
        young = 40 * adults * math.exp(-adults / 10)
        return 0.9 * young * math.exp(-young / 100) - adults

    grid = np.geomspace(1e-3, 100, 2000)
    roots = [brentq(gap, a, b, xtol=1e-13) for a, b in itertools.pairwise(grid) if gap(a) * gap(b) < 0]
    assert sorted(each.abundance[1] for each in analyze(model).equilibria) == pytest.approx(roots)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_narrow_window_with_nothing_on_either_side(scale):
    model = matrix_model(U=[[0.5]], F=[[f"1000 * max(0, (N / {scale} - 7) * (8 - N / {scale}))"]])
    found, half = analyze(model), math.sqrt(0.25 - 0.0005)
    assert [found.threshold.total / scale, found.equilibrium.total / scale] == pytest.approx([7.5 - half, 7.5 + half])


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_a_quota_on_either_side_of_the_most_that_can_be_taken(gap):
    def fishery(quota):
        return analyze(matrix_model([["1 + 0.4 * (1 - N / 1000)"]], inflow=-quota))

    found = fishery(100 * (1 - gap))
    assert [found.threshold.total, found.equilibrium.total] == pytest.approx(500 * (1 + np.array([-1, 1]) * gap**0.5))
    assert fishery(100 * (1 + gap)).equilibrium is None


def test_an_invader_whose_young_come_after_a_delay():
    flows = {
        "x": {"from": "x", "rate": "2 / (1 + total(x) / 100)", "birth": True},
        "lives": {"from": "y", "rate": 0.5},
        "y": {"to": "y", "number": "2 * lag(total(y), 3) / (1 + N / 100)", "birth": True},
    }
    alone, both = analyze(ddproj.ipm({"x": {}, "y": {}}, flows)).equilibria[:2]
    assert (alone.abundance.tolist(), alone.stability) == (pytest.approx([100, 0]), "unstable")
    assert alone.eigenvalues[0] == pytest.approx(max(np.roots([1, -0.5, 0, 0, -1]).real))
    assert both.total == pytest.approx(300)


def test_a_design_warns_of_each_kind_of_impossible_rate():
    model = matrix_model(U=[["0.6 * (1 - h)"]], F=[["2 / (1 + N / 100)"]], parameters={"h": 0})
    with pytest.warns(ModelWarning) as caught:
        analyze(model, {"h": [-0.9, 0.2, 1.3]})
    assert {each.message.code for each in caught} == {"negative-rate", "survival-above-1"}


def test_a_search_that_cannot_be_completed_says_so():
    """The young alone would be at rest, but the adults that they lead to are negative."""
    model = matrix_model(U=[[0, 0], ["0.5 - N / 10", 0]], F=[["3 / (1 + n[0] / 100)", 0], [0, 0]])
    with pytest.warns(
        ModelWarning, match="no equilibrium is reported: a rare population grows and a large one does not"
    ):
        assert analyze(model).equilibrium is None


@pytest.mark.parametrize("job", [analyze, lambda model: ddproj.bifurcations(model, "rho", (0, 0.2))])
def test_a_mesh_too_fine_for_the_memory_is_refused_at_once(job, monkeypatch):
    monkeypatch.setattr("ddproj.analysis._checks.mesh_and_rates.available_memory", lambda: 1e8)
    with pytest.raises(ModelError, match="analysing 6,000 bins may need"):
        job(ddproj.load("soay", mesh=6000))


@pytest.mark.parametrize("eggs", [1, 1e9, 1e12])
def test_eggs_in_billions_beside_a_few_adults(eggs):
    hatching = f"1 / {eggs} / (1 + n[0] / {100 * eggs}) * exp(-0.1 * n[2])"
    model = matrix_model(U=[[0, 0, 0], [hatching, 0, 0], [0, 0.5, 0.9]], F=[[0, 0, eggs], [0, 0, 0], [0, 0, 0]])
    adults = brentq(lambda a: 5 * math.exp(-0.1 * a) / (1 + a / 100) - 1, 1, 100, xtol=1e-13)
    assert analyze(model).equilibrium.abundance == pytest.approx([eggs * adults, adults / 5, adults])


def test_a_disease_that_persists_though_it_cannot_invade():
    """The recovered are infected again more easily. The answer is that of a long run."""
    first, again = "exp(-0.25 * n[1] / 1000)", "exp(-n[1] / 1000)"
    survival = [
        [f"0.99 * {first}", 0, 0],
        [f"0.99 * (1 - {first})", 0.69, f"0.99 * (1 - {again})"],
        [0, 0.3, f"0.99 * {again}"],
    ]
    model = matrix_model(U=survival, F=np.zeros((3, 3)), inflow=[10, 0, 0], initial=[1000, 0, 0])
    infected = sorted((each.abundance[1], each.stability) for each in analyze(model).equilibria)
    assert [stability for _, stability in infected] == ["stable", "unstable", "stable"]
    assert infected[-1][0] == pytest.approx(ddproj.project(model, 3000, initial=[500, 300, 200]).abundance[-1, 1])


def test_genotypes_with_a_guard_against_an_empty_population():
    """With heterozygotes ahead, the allele settles at a frequency of 0.6, where the mean fitness is 1.08."""
    p = "((n[0] + n[1] / 2) / (N + 1e-200))"
    shares = [[p, f"{p} / 2", 0], [f"1.2 * (1 - {p})", 0.6, f"1.2 * {p}"], [0, f"0.45 * (1 - {p})", f"0.9 * (1 - {p})"]]
    births = [[f"3 * ({share}) / (1 + N / 100)" for share in row] for row in shares]
    found = analyze(matrix_model(U=0.2 * np.eye(3), F=births))
    assert (found.growth_rate, found.equilibrium.total) == pytest.approx((0.2 + 3 * 1.08, 305))


def test_a_predator_that_can_hold_on_only_in_numbers():
    """It thins the adults, who then have more young. At a given P the prey's equilibrium has a closed form."""

    def prey(P):
        escape = math.exp(-0.1 * P)
        adults = 10 * math.sqrt(40 * 8 * escape / (1 - 0.5 * escape) - 1)
        return adults / (8 * escape), adults

    def gain(P):
        return 0.058 * prey(P)[0] * -math.expm1(-0.1 * P) - 0.2 * P

    saddle, attractor = (P + sum(prey(P)) for P in (brentq(gain, 10, 45), brentq(gain, 45, 57)))
    found = analyze(load("emergent-allee")).equilibria
    assert [each.total for each in found] == pytest.approx([saddle, attractor, sum(prey(0))], rel=1e-9)
    assert [each.stability for each in found] == ["unstable", "stable", "stable"]


def test_of_attractors_with_one_total_the_start_decides():
    """An epidemic that kills nobody, and that a leaky vaccine makes bistable."""
    model, values = load("leaky-vaccine"), np.linspace(1.9, 3.2, 9)
    reached = [ddproj.project(model.set(b=b), 20_000).outputs["inf"][-1] for b in values]
    assert min(reached) < 1e-9 < 1 < max(reached)
    assert_allclose(analyze(model, {"b": values}).equilibrium.outputs["inf"], reached, atol=1e-5)
    assert_allclose([analyze(model.set(b=b)).equilibrium.outputs["inf"] for b in values], reached, atol=1e-5)


@pytest.mark.parametrize("share", ["(1 - exp(-N / 50))", "log(1 + N / 50)", "(1 - (1 + N / 100)^-2)"])
def test_rounding_in_a_small_population_makes_no_equilibrium(share):
    model = matrix_model([[f"0.3 + where(N > 0, a * {share} * 50 / N, a)"]], parameters={"a": 0.6})
    assert (analyze(model).growth_rate, list(analyze(model).equilibria)) == (pytest.approx(0.9), [])
    (found,) = analyze(model.set(a=2)).equilibria
    assert ddproj.project(model.set(a=2), 500).total[-1] == pytest.approx(found.total)
