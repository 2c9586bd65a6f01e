"""Branches and curves that end at zero, leave their start slowly, or belong to part of a community."""

import pytest
from conftest import FIXTURES
from numpy.testing import assert_allclose

import ddproj

pytestmark = pytest.mark.filterwarnings("error::ddproj.ModelWarning")


def load(name):
    return ddproj.load(FIXTURES / f"{name}.toml")


@pytest.mark.parametrize(
    ("name", "setting", "vary", "wanted", "within"),
    [
        ("analysis/pella", {"zz": 2.7}, ("h", (0, 0.4)), [("transcritical", 1, 0.18 / 1.18)], 1e-12),
        ("analysis/clamped", {}, ("f", (0, 1.5)), [("fold", 1, 0.692)], 1e-3),
        ("analysis/odd-map", {}, ("r", (0.8, 1.1)), [("flip", 1, 1), ("fold", 2, 1.1)], 1e-9),
        ("zoo/allee-patches", {"th": 20}, ("d", (0.001, 0.3)), [("fold", 1, 0.0107)], 1e-4),
        pytest.param(
            "analysis/sixty-ages", {}, ("f", (0.5, 1.7)), [("transcritical", 1, 1)], 1e-12, marks=pytest.mark.slow
        ),
    ],
)
def test_these_bifurcations_and_no_others(name, setting, vary, wanted, within):
    found = ddproj.bifurcations(load(name).set(setting), *vary)
    assert [(each.kind, each.period) for each in found] == [each[:2] for each in wanted]
    assert [each.value for each in found] == pytest.approx([each[2] for each in wanted], abs=within)
    if name != "analysis/odd-map":  # whose own runs fall below zero, from a total of 21 up
        assert min(branch.total.min() for branch in found.branches) >= 0


def test_the_thresholds_of_invasion_of_two_competitors():
    found = ddproj.bifurcations(load("zoo/two-competitors"), "c12", (0, 0.03), second=("c21", (0.001, 0.02)))
    by_x, by_y = sorted(found.curves, key=lambda curve: curve.total[0, 0])
    assert_allclose(by_x.values["c12"], 2 / 150)
    assert_allclose(by_y.values["c21"], 1.5 / 200)
    assert {*by_x.ends, *by_y.ends} == {"edge of the range"}


def test_a_parasitoid_invades_the_cycles_of_its_host():
    """It does so where the geometric mean of the hosts is 1 / a. Beyond, the same equations have negative solutions."""
    found = ddproj.bifurcations(load("zoo/host-parasitoid"), "a", (0.002, 0.06), second=("r", (0.3, 2.7)))
    invasions = [curve for curve in found.curves if curve.kind == "transcritical"]
    assert [curve.period for curve in invasions] == [1, 2, 4]
    for curve in invasions:
        assert_allclose(curve.values["a"] * curve.total.prod(axis=1) ** (1 / curve.period), 1, rtol=1e-7)
    assert "fold" not in {curve.kind for curve in found.curves}
    assert min(curve.total.min() for curve in found.curves) > 0


def test_a_guard_against_an_empty_class_is_no_border():
    """The predator invades where 0.5 K a / (1 + K / 40) = 0.3."""
    invasion, oscillation = ddproj.bifurcations(load("analysis/guarded-predator"), "K", (10, 300))
    assert (invasion.kind, oscillation.kind) == ("transcritical", "neimark-sacker")
    assert invasion.value == pytest.approx(40)
