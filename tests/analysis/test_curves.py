"""Bifurcations through two parameters, against closed forms."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddproj
from ddproj import bifurcations, matrix_model

pytestmark = pytest.mark.filterwarnings("error::ddproj.ModelWarning")
EDGE = "edge of the range"


def scalar(rate, **parameters):
    return matrix_model([[rate]], parameters=parameters, initial=[0.3])


def by_kind(found, *expected):
    """The curves, which must be just these."""
    assert sorted((curve.kind, curve.period) for curve in found.curves) == sorted(expected)
    return [next(curve for curve in found.curves if (curve.kind, curve.period) == each) for each in expected]


def assert_near(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-8)


def test_survival_beside_ricker_births():
    found = bifurcations(scalar("s + f * exp(-N)", s=0.2, f=3), "f", (0, 60), second=("s", (0, 0.9)), longest_period=1)
    threshold, flip = by_kind(found, ("transcritical", 1), ("flip", 1))
    assert_near(threshold.values["f"], 1 - threshold.values["s"])
    s = flip.values["s"]
    assert_near(flip.values["f"], (1 - s) * np.exp(2 / (1 - s)))
    assert_near(flip.total[:, 0], 2 / (1 - s))
    assert set(flip.criticality) == {"supercritical"}
    assert (flip.ends, s.min(), flip.values["f"].max()) == ((EDGE, EDGE), 0, 60)
    assert [point.value for point in found] == pytest.approx([0.8, 0.8 * np.exp(2.5)])


def test_a_fold_that_does_not_cross_the_models_own_values():
    found = bifurcations(scalar("f * N / (1 + N^2) + s", s=0.1, f=1.2), "f", (0.1, 1), second=("s", (0, 0.9)))
    (fold,) = by_kind(found, ("fold", 1))
    assert found == []
    assert_near(fold.values["f"], 2 * (1 - fold.values["s"]))
    assert sorted(fold.values["s"][[0, -1]]) == pytest.approx([0.5, 0.9])


def test_small_loops_of_flips_away_from_every_edge():
    rate = "1.5 + 1.1 * exp(-((p - 0.71)^2 + (q - 0.23)^2) / 0.005)"
    found = bifurcations(scalar(f"exp(({rate}) * (1 - N))", p=0, q=0.9), "p", (0, 1), second=("q", (0, 1)))
    for curve, flips_at in zip(by_kind(found, ("flip", 1), ("flip", 2)), (2, 2.526467725877), strict=True):
        assert curve.ends == ("closed loop", "closed loop")
        radius = np.hypot(curve.values["p"] - 0.71, curve.values["q"] - 0.23)
        assert_near(radius, np.sqrt(0.005 * np.log(1.1 / (flips_at - 1.5))))


@pytest.mark.slow
def test_a_cusp():
    """The equilibria are the roots of a + b x - x^3, with x = N - 5."""
    model = scalar("exp(0.05 * (a + b * (N - 5) - (N - 5)^3))", a=0, b=-0.5)
    found = bifurcations(model, "a", (-1, 1.1), second=("b", (-1, 1)))
    (fold,) = by_kind(found, ("fold", 1))
    assert_near(27 * fold.values["a"] ** 2, 4 * fold.values["b"] ** 3)
    (cusp,) = found.special_points
    assert (cusp.kind, cusp.values) == ("cusp", pytest.approx({"a": 0, "b": 0}, abs=1e-7))


def test_a_fold_ends_where_an_allee_effect_begins():
    found = bifurcations(scalar("exp(r + a * N - N^2)", r=0.1, a=0), "r", (-0.5, 0.3), second=("a", (-0.5, 1)))
    fold, _ = by_kind(found, ("fold", 1), ("transcritical", 1))
    assert_near(fold.values["r"], -(fold.values["a"] ** 2) / 4)
    assert set(fold.ends) == {EDGE, "population reaches zero"}
    (meeting,) = found.special_points
    assert (meeting.kind, meeting.values) == ("fold meets transcritical", pytest.approx({"r": 0, "a": 0}, abs=1e-3))


def test_a_neimark_sacker_curve_ends_on_the_flips():
    """Crowding now and a step ago. The multipliers solve m^2 - (1 - r + r w) m + r w = 0."""
    model = scalar("exp(r * (1 - (1 - w) * N - w * lag(N, 1)))", r=1, w=0.9)
    found = bifurcations(model, "r", (0.5, 4.5), second=("w", (0, 1)), longest_period=1)
    circle, flip = by_kind(found, ("neimark-sacker", 1), ("flip", 1))
    assert_near(circle.values["r"] * circle.values["w"], 1)
    assert_near(flip.values["r"] * (1 - 2 * flip.values["w"]), 2)
    assert set(circle.ends) == {EDGE, "1:2 resonance"}
    assert [point.values for point in found.special_points if point.kind == "1:2 resonance"] == [
        pytest.approx({"r": 4, "w": 0.25}, abs=1e-7)
    ]
    assert flip.is_boundary[flip.values["r"] < 3.99].all()
    assert not flip.is_boundary[flip.values["r"] > 4.01].any()


@pytest.mark.slow
def test_where_criticality_changes():
    model = scalar("(10 - r * (N - 10) + (N - 10)^2 / 2 - c * (N - 10)^3) / N", r=0.95, c=0.2)
    found = bifurcations(model, "r", (0.9, 1.1), second=("c", (0.1, 0.4)), longest_period=1)
    (flip,) = (curve for curve in found.curves if curve.kind == "flip" and np.allclose(curve.total, 10))
    assert set(flip.criticality[flip.values["c"] < 0.249]) == {"supercritical"}
    assert set(flip.criticality[flip.values["c"] > 0.251]) == {"subcritical"}
    changes = [point.values for point in found.special_points if point.kind == "criticality changes"]
    assert changes == [pytest.approx({"r": 1, "c": 0.25}, abs=1e-8)]


@pytest.mark.slow
def test_the_threshold_of_an_invasion():
    births = [["exp(1 - n[0] - a * n[1])", 0], [0, "exp(0.8 * (K - n[1] - 0.3 * n[0]))"]]
    model = matrix_model(U=np.zeros((2, 2)), F=births, parameters={"a": 0.5, "K": 1})
    (curve,) = by_kind(bifurcations(model, "a", (0.2, 1.9), second=("K", (0.6, 2))), ("transcritical", 1))
    assert_near(curve.values["a"] * curve.values["K"], 1)


@pytest.mark.slow
def test_two_positive_equilibria_that_cross():
    model = scalar("exp(0.1 * (K - N) * (N - A^2))", K=2, A=1.1)
    found = bifurcations(model, "A", (1, 2), second=("K", (1.5, 3)))
    (curve,) = by_kind(found, ("transcritical", 1))
    assert_near(curve.values["A"] ** 2, curve.values["K"])
    assert np.ptp(curve.values["K"]) > 1.45


@pytest.mark.slow
def test_the_deer_flip_where_their_growth_rate_is_three():
    found = bifurcations("deer", "m", (2, 4), second=("s[1]", (0.4, 0.9)), longest_period=1)
    (flip,) = by_kind(found, ("flip", 1))
    for m, s in list(zip(*flip.values.values(), strict=True))[::10]:
        assert ddproj.analyze(ddproj.load("deer").set({"m": m, "s[1]": s})).growth_rate == pytest.approx(3, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("mesh", [50, 90])  # on the finer, a curve finds only the outer multipliers
def test_an_ipm(mesh):
    model = ddproj.load("soay", mesh=mesh)
    (flip,) = bifurcations(model, "rho", (0.03, 0.1), second=("surv.int", (0.9, 1.3)), longest_period=1).curves
    for rho, level in list(zip(*flip.values.values(), strict=True))[::10]:
        assert ddproj.analyze(model.set({"rho": rho, "surv.int": level})).eigenvalues[0] == pytest.approx(-1, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("mesh", [50, 110])
def test_a_fold_is_followed_however_many_multipliers_are_lost_in_rounding(mesh):
    model = ddproj.load("soay", mesh=mesh)
    found = bifurcations(model, "rho", (0, 0.2), second=("surv.int", (0, 2)))
    (fold,) = [curve for curve in found.curves if curve.kind == "fold"]
    assert set(fold.ends) == {"edge of the range", "cycle merges with its parent"}
    assert len(fold.total) < 80


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (("f", (0, 1)), "given twice"),
        ("s", "a name and its range"),
        (("s", (1, 1)), "must differ"),
        (("z", (0, 1)), "unknown"),
    ],
)
def test_a_bad_second_parameter(second, message):
    with pytest.raises(ddproj.ModelError, match=message):
        bifurcations(scalar("s + f * exp(-N)", s=0.2, f=3), "f", (1, 2), second=second)


@pytest.mark.slow
def test_the_command_draws_the_map_and_writes_the_curves(cli, tmp_path):
    line = "bifurcations lpa --vary mua=0.5:0.9:40 --vary b=10:30:30:log --longest-period 1"
    done = cli(f"{line} --plot map.png -o curves.csv")
    assert "1:2 resonance" in done.stdout
    assert "jumps" in done.stdout
    assert not done.stderr
    assert (tmp_path / "map.png").stat().st_size > 20_000
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    curves = cli.json(line)["curves"]
    assert [float(row["b"]) for row in rows] == [b for curve in curves for b in curve["values"]["b"]]
    assert {curve["kind"] for curve in curves} == {"flip", "neimark-sacker"}
