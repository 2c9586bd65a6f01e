"""Whole individuals in IPMs, against the deterministic run and the branching process."""

import tomllib

import numpy as np
import pytest

import ddproj

pytestmark = pytest.mark.filterwarnings("ignore:.*(eviction|mesh is too coarse)")

RARE_PLANT = {
    "parameters": {"f": 0.12},
    "states": {"plants": {"bounds": [-2, 6], "mesh": 80, "initial": "5 * (abs(z - 2.05) < 0.04) / 0.1"}},
    "flows": {
        "grow": {"rate": "logistic(-0.3 + 0.8 * z)", "size": "normal(0.8 + 0.7 * z, 0.4)"},
        "seed": {"rate": "f * exp(0.6 * z)", "size": "normal(0, 0.4)", "birth": True},
    },
}
SEEDS = {"rate": "0.1 * z", "size": "normal(1, 0.4)", "birth": True}
PLANTS = {"bounds": [0.2, 4], "mesh": 19, "initial": "many * dnorm(z, 2, 0.6)"}
PATCHES = {"patch": [["0.7", 0.1], [0.2, 0.9]]}


def growing(**flow):
    return {"states": {"plants": PLANTS}, "flows": {"grow": {"rate": "logistic(z)", **flow}, "seed": SEEDS}}


SIZES = {
    "normal": "normal(1.2 + 0.7 * z, 0.5)",
    "lognormal": "lognormal(0.3 + 0.3 * z, 0.3)",
    "gamma": "gamma(9, 0.1 + 0.08 * z)",
    "student": "student(1.2 + 0.7 * z, 0.4, 4)",
    "skew_t": "skew_t(1.2 + 0.7 * z, 0.5, 1.4, 5)",
    "jsu": "jsu(1.2 + 0.7 * z, 0.5, 1, 2)",
    "at": "at(0.37 + 1.1 * z)",
    "same": "same",
}
LIFE_CYCLES = {name: growing(size=size) for name, size in SIZES.items()}
for rule in ("die", "truncate", "rescale", "edge"):
    LIFE_CYCLES[f"normal, {rule}"] = growing(size=SIZES["normal"], eviction=rule)
    LIFE_CYCLES[f"gamma, {rule}"] = growing(size=SIZES["gamma"], eviction=rule)
LIFE_CYCLES |= {
    "density": growing(density="dnorm(z1, 1.2 + 0.7 * z, 0.5)", eviction="edge"),
    "density above 1": growing(rate=0.4, density="2 * dnorm(z1, 1.2 + 0.5 * z, 0.5)"),
    "trend": growing(size="normal(1.2 + 0.7 * z - 0.2 * t, 0.5)"),
    "beta": {
        "states": {"cover": {"bounds": [0, 1], "mesh": 30, "initial": "many"}},
        "flows": {"grow": {"rate": 0.9, "size": "beta(3 + 4 * z, 4)"}},
    },
    "states": {
        "states": {"seeds": {"initial": "many"}, "plants": PLANTS, "dormant": PLANTS},
        "flows": {
            "wait": {"from": "seeds", "rate": 0.3},
            "sprout": {"from": "seeds", "to": "plants", "rate": 0.4, "size": "normal(1, 0.4)"},
            "grow": {"from": "plants", "rate": "0.7 * logistic(z)", "size": SIZES["normal"]},
            "sleep": {"from": "plants", "to": "dormant", "rate": "0.2 + 0.02 * z", "size": "same"},
            "wake": {"from": "dormant", "to": "plants", "rate": "0.2 * z", "size": "normal(2, 0.5)"},
            "shed": {"from": "plants", "to": "seeds", "rate": "0.5 * z", "birth": True},
            "plant out": {"to": "plants", "number": 2.5, "size": "normal(3, 0.3)"},
        },
    },
    "ages and patches": {
        "states": {"plants": PLANTS | {"by": {"age": 3, "patch": 2}}},
        "flows": {
            "grow": {
                "rate": "logistic(z - 0.3 * age)",
                "size": "normal(1 + 0.6 * z + 0.3 * patch, 0.5)",
                "next": {"age": "min(age + 1, 2)"},
                "move": PATCHES,
            },
            "seed": SEEDS | {"next": {"age": 0}},
            "release": {"number": "1 + patch", "size": "normal(2, 0.4)", "next": {"age": 1}},
        },
    },
    "two traits": {
        "states": {"plants": PLANTS | {"by": {"q": {"bounds": [0, 1], "mesh": 6}}}},
        "flows": {
            "grow": {
                "rate": 0.9,
                "size": "normal(1 + 0.5 * z + q, 0.5)",
                "next": {"q": "normal(0.1 * z + 0.5 * q, 0.2)"},
            },
            "seed": SEEDS,
        },
    },
    "seasons": {
        "seasons": ["wet", "dry"],
        "states": {"seeds": {}, "plants": PLANTS},
        "flows": {
            "grow": {"from": "plants", "rate": 0.9, "size": SIZES["normal"]},
            "shed": {"from": "plants", "to": "seeds", "rate": "z", "birth": True, "season": "wet"},
            "sprout": {"from": "seeds", "to": "plants", "rate": 0.3, "size": "normal(1, 0.4)", "season": "dry"},
        },
    },
}
QUICK = ("normal, edge", "states", "ages and patches")


def both(keys, **parameters):
    keys = keys | {"parameters": keys.get("parameters", {}) | parameters}
    return ddproj.ipm(**keys, demographic=True), ddproj.ipm(**keys)


def cases(names):
    return [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_millions_follow_the_deterministic_run_in_every_class(name):
    whole, smooth = both(LIFE_CYCLES[name], many=1e7)
    drawn = ddproj.project(whole, 2, seed=1, engine="numpy").abundance
    expected = ddproj.project(smooth, 2, initial=drawn[0]).abundance
    assert (drawn == np.rint(drawn)).all()
    assert (np.abs(drawn - expected) <= 6 * np.sqrt(expected) + 2).all()


@pytest.mark.parametrize("name", cases(LIFE_CYCLES))
def test_the_mean_of_a_few_is_the_deterministic_run(name):
    state = list(LIFE_CYCLES[name]["states"])[-1]
    keys = LIFE_CYCLES[name] | {"formulas": {"bulk": f"total({state}, z^3)"}, "record": ["bulk"]}
    whole, smooth = both(keys, many=6)
    runs = ddproj.simulate(whole, 3, 200_000, seed=1)
    expected = ddproj.project(smooth, 3, initial=ddproj.project(whole, 0, seed=1).abundance[0])
    for output, wanted in ((None, expected.total), ("bulk", expected.outputs["bulk"])):
        summary = runs.summary(output=output)
        assert (np.abs(summary.mean - wanted) <= 4.5 * summary.mean_error + 1e-9 * wanted).all()


@pytest.mark.parametrize("name", cases(LIFE_CYCLES))
def test_both_readers_draw_alike(name):
    whole = both(LIFE_CYCLES[name], many=300)[0]  # some classes then have few, and some many
    by_numpy, compiled = (ddproj.project(whole, 4, seed=7, engine=engine) for engine in ("numpy", "numba"))
    assert np.array_equal(by_numpy.abundance, compiled.abundance)
    assert np.array_equal(ddproj.simulate(whole, 4, 40, seed=7).total[0], by_numpy.total)


def test_the_risk_is_that_of_the_branching_process():
    """By its generating function: q <- (1 - P'1 + P'q) exp(F'(q - 1)), for a parent of each size."""
    whole, smooth = both(RARE_PLANT)
    kernel, extinct = smooth.kernel(), np.zeros(80)
    for _ in range(40):
        extinct = (1 + kernel.P.T @ (extinct - 1)) * np.exp(kernel.F.T @ (extinct - 1))
    assert extinct[40] ** 5 == pytest.approx(0.6170513428, abs=1e-9)
    runs = ddproj.simulate(whole, 40, 400_000, seed=1)
    risk = runs.extinction(0)
    assert risk.probability[-1] == pytest.approx(0.6170513428, abs=4 * risk.error[-1])
    assert runs.mean[-1] == pytest.approx(2.7390160210, abs=4 * runs.summary().mean_error[-1])


def test_a_varied_kernel_draws_as_a_fixed_one_does():
    keys = growing(size="normal(a + 0.7 * z, 0.5)")
    whole = both(keys, many=40, a=1.2)[0]
    swept = ddproj.sweep(whole, {"a": [0.9, 1.2]}, 8, 9, replicates=50, seed=3, chunk=7)
    assert np.array_equal(swept.total[1], ddproj.simulate(whole, 8, 50, seed=3).total)


@pytest.mark.slow
def test_crowded_sheep_stay_near_their_equilibrium():
    keys = tomllib.loads(ddproj.load("soay").to_toml())
    runs = ddproj.simulate(ddproj.ipm(**keys, demographic=True), 60, 2000, seed=1)
    assert runs.mean[-1] == pytest.approx(322.67, rel=0.02)
    assert runs.total[:, -1].std() > 5


def test_a_starting_density_keeps_its_total_and_its_spread():
    whole, smooth = (ddproj.project(each, 0, seed=1).abundance[0] for each in both(growing(size="same"), many=3.1))
    assert smooth.max() < 0.5
    assert whole.sum() == 3
    assert np.abs(whole.cumsum() - smooth.cumsum()).max() <= 0.5


def test_a_release_is_of_just_so_many():
    flows = {"release": {"number": "20 * (t == 0)", "size": "normal(2, 0.2)"}, "stay": {"rate": 1, "size": "same"}}
    model = ddproj.ipm({"plants": PLANTS | {"initial": 0}}, flows, demographic=True)
    assert (ddproj.simulate(model, 2, 100, seed=1).total == [0, 20, 20]).all()


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (
            {"grow": {"rate": 0.7, "size": "same"}, "shrink": {"rate": "0.1 * z", "size": "normal(1, 0.4)"}},
            r"flows.grow and flows.shrink: .* sum to 1.01 at size 3.1, .* size 3.9",
        ),
        ({"grow": {"rate": "0.5 - 0.2 * z", "size": "same"}}, r"flows.grow.rate: .* size 2.7, .* size 3.9"),
        ({"grow": {"rate": 0.9, "density": "2 * dnorm(z1, 2, 0.4)"}}, "flows.grow: .* sum to 1.79"),
        ({"grow": {"rate": 0.9, "density": "dnorm(z1, 2, 0.4) - 0.01"}}, "a density of 0 or more"),
        ({"cull": {"number": -3, "size": "normal(2, 0.4)"}}, "as a lower rate"),
    ],
)
def test_fates_that_are_no_chances_are_refused(flows, message):
    with pytest.raises(ddproj.ModelError, match=message):
        ddproj.ipm({"plants": PLANTS}, flows, parameters={"many": 5}, demographic=True)
