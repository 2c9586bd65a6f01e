"""Growth rates when rare, however the species are written."""

import csv
import math

import numpy as np
import pytest

import ddproj
from ddproj import ModelError, ModelWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*births may lie outside the first row")


def values(model, **options):
    return {name: rate.value for name, rate in ddproj.invasion(model, **options).items()}


def staged(fecundity, crowding):
    """A juvenile and an adult class, of which births are crowded."""
    return [[0, f"{fecundity} / (1 + {crowding})"], [0.5, 0.4]]


def staged_growth(births):
    return max(np.linalg.eigvals([[0, births], [0.5, 0.4]]).real)


# Alone, a species rests where 0.5 * births / (1 - 0.4) = 1, with f / 1.2 - 1 adults.
AMONG_RESIDENTS = [staged_growth(6 / (1 + 0.5 * (3 / 1.2 - 1))), staged_growth(3 / (1 + 0.8 * (6 / 1.2 - 1)))]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 0, 2, 1)], ids=["in blocks", "interleaved"])
def test_species_as_blocks_of_one_matrix(order):
    names, whole = np.array(["egg", "hen", "kit", "doe"]), np.zeros((4, 4), object)
    whole[:2, :2] = staged(6, 'n["hen"] + 0.5 * n["doe"]')
    whole[2:, 2:] = staged(3, 'n["doe"] + 0.8 * n["hen"]')
    model = ddproj.matrix_model(whole[np.ix_(order, order)].tolist(), stages=names[list(order)].tolist())
    found = {frozenset(name.split("+")): value for name, value in values(model).items()}
    expected = dict(zip(map(frozenset, [names[:2], names[2:]]), AMONG_RESIDENTS, strict=True))
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("levels", "names"), [(["hen", "doe"], ["hen", "doe"]), (2, ["kind=0", "kind=1"])])
def test_species_as_levels_of_an_axis(levels, names):
    model = ddproj.matrix_model(
        staged("f[kind]", "total((i == 1) * where(kind == focal.kind, 1, alpha[focal.kind]))"),
        by={"kind": levels},
        parameters={"f": [6, 3], "alpha": [0.5, 0.8]},
    )
    assert values(model) == pytest.approx(dict(zip(names, AMONG_RESIDENTS, strict=True)), rel=1e-9)


def test_blocks_of_whole_matrices_that_change_by_year():
    years = [np.diag([4.0, 1.5]), np.diag([1.0, 6.0])]
    model = ddproj.matrix_model("M[year] / (1 + N)", parameters={"M": years}, noise={"year": "choice(2)"})
    # Both feel the same crowding, whose mean log is the resident's own mean log growth.
    for rate, expected in zip(ddproj.invasion(model, seed=1).values(), (2 / 3, 3 / 2), strict=True):
        assert abs(rate.log - math.log(expected)) < 4 * rate.log_error < 0.02


HOST, WASP = "exp(1 - {0} / 100 - 0.025 * {1})", "1 - exp(-0.025 * {1})"


@pytest.mark.parametrize(
    "model",
    [
        ddproj.matrix_model(
            [[HOST.format("n[0]", "n[1]"), 0], [WASP.format("n[0]", "n[1]"), 0]], stages=["host", "wasp"]
        ),
        ddproj.ipm(
            {"host": {"initial": 50}, "wasp": {"initial": 10}},
            {
                "hosts": {"from": "host", "rate": HOST.format("host", "wasp"), "birth": True},
                "wasps": {"from": "host", "to": "wasp", "rate": WASP.format("host", "wasp"), "birth": True},
            },
        ),
    ],
    ids=["matrix", "flows"],
)
def test_a_parasitoid_is_not_its_host(model):
    with pytest.warns(ModelWarning, match="growth rate of host is that with no residents"):
        assert values(model) == pytest.approx({"host": math.e, "wasp": 0.025 * 100})


def test_a_rival_does_not_hide_the_parasitoid():
    host, wasp = HOST.format("n[0]", "n[1]"), WASP.format("n[0]", "n[1]")
    model = ddproj.matrix_model([[host, 0, 0], [wasp, 0, 0], [0, 0, "3 / (1 + n[2])"]], stages=["host", "wasp", "fly"])
    with pytest.warns(ModelWarning, match="growth rate of host is that without wasp"):
        assert values(model) == pytest.approx({"host": math.e, "wasp": 2.5, "fly": 3})


def diagonal(*rates, **keys):
    names = list("abc"[: len(rates)])
    return ddproj.matrix_model(np.where(np.eye(len(rates)), rates, "0").tolist(), stages=names, **keys)


def ricker_rivals(rows):
    return diagonal(*(f"exp(0.5 * (1 - {a} * n[0] - {b} * n[1] - {c} * n[2]))" for a, b, c in rows))


def test_a_rate_per_head_of_a_resident_that_dies_away():
    model = diagonal("exp(1 - n[0] / 100 - 0.02 * n[1])", "n[0] * (1 - exp(-0.02 * n[1])) / n[1]")
    with pytest.warns(ModelWarning, match="with no residents"):
        assert values(model) == pytest.approx({"a": math.e, "b": 2})


def test_a_resident_that_starts_on_an_unstable_equilibrium_leaves_it():
    n = 0.5
    for _ in range(1000):
        n *= math.exp(2.3 * (1 - n))
    model = diagonal("exp(2.3 * (1 - n[0] - 0.5 * n[1]))", "1.95 / (1 + n[1] + n[0])", initial=[1, 1])
    assert values(model)["b"] == pytest.approx(1.95 / math.sqrt((1 + n) * (3 - n)))  # the cycle's mean is 1


def test_residents_do_not_rest_on_a_saddle():
    with pytest.warns(ModelWarning) as said:
        rate = values(ricker_rivals([[1, 1.5, 0.2], [1.5, 1, 0.2], [0.9, 1.2, 1]]))["c"]
    [loser] = [str(each.message).split("c is that without ")[1][0] for each in said if " of c " in str(each.message)]
    assert rate == pytest.approx(math.exp(0.5 * (1 - {"b": 0.9, "a": 1.2}[loser])))


def test_rock_paper_scissors_is_not_taken_for_coexistence():
    with pytest.warns(ModelWarning, match="do not show coexistence") as said:
        rates = values(ricker_rivals([[1, 0.8, 1.5], [1.5, 1, 0.8], [0.8, 1.5, 1]]))
    assert rates == pytest.approx(dict.fromkeys("abc", math.exp(0.5 * 0.2)))
    assert sum("do not all persist" in str(each.message) for each in said) == 3


def test_a_negative_factor_is_not_passed_off_as_growth():
    model = diagonal("1 + 1.5 * (1 - n[0] - 3 * n[1])", "1 + 0.5 * (1 - n[1] - 0.5 * n[0])", initial=[0.3, 0.3])
    with pytest.warns(ModelWarning, match="turn negative where the growth rate of a") as said:
        assert values(model)["b"] == pytest.approx(1.25)
    assert len(said) == 1


def test_a_replayed_list_that_is_too_short():
    model = diagonal("3 * e / (1 + N)", "2 / (1 + N)", noise={"e": [1, 2]})
    with pytest.raises(ModelError, match="has 2 values from the start, but the run has 100 steps"):
        ddproj.invasion(model, steps=100)
    with pytest.warns(ModelWarning, match="the replayed list has only 2 values"):
        ddproj.invasion(model)


@pytest.mark.filterwarnings("ignore:.*with no residents")
def test_a_mesh_warning_gives_the_rate_of_the_invader_that_it_misleads():
    def flows(own, other, births):
        crowded = f"{births} / (1 + 0.01 * total({own})) * (1 + 0.004 * total({other}) * {int(own == 'ash')})"
        return {
            f"{own}_growth": {"from": own, "rate": 0.7, "size": "normal(0.6 + 0.7 * z, 0.4)"},
            f"{own}_births": {"from": own, "rate": crowded, "size": "normal(0.5, 0.3)", "birth": True},
        }

    states = {"oak": {"bounds": [-2, 6], "mesh": 50}, "ash": {"bounds": [0, 2], "mesh": 50}}
    model = ddproj.ipm(states, flows("oak", "ash", 0.9) | flows("ash", "oak", 0.2))
    with pytest.warns(ModelWarning, match=r"with ash rare the growth rate of ash, .* is 0\.9768, but 1\.06"):
        ddproj.invasion(model)  # among 200 oaks it is 0.7 + 0.2 * 1.8


ONE_SPECIES = {
    "ages": lambda: ddproj.load("deer"),
    "patches with a move": lambda: ddproj.load("gull"),
    "two sexes": lambda: ddproj.matrix_model(
        U=[[0.6, 0], [0, 0.6]], F=[["n[1] / N * exp(-N / 200)", 0], ["n[1] / N * exp(-N / 200)", 0]]
    ),
    "births as an inflow": lambda: ddproj.matrix_model([[0.5, 0], [0, 0.5]], inflow=["n[1] / (1 + N)", "n[0] / 9"]),
    "joined in some years": lambda: ddproj.matrix_model([[0.9, "t > 200"], [0, "2 / (1 + N)"]]),
    "joined in some weather": lambda: ddproj.matrix_model(
        [[0.9, "flood == 3"], [0, "2 / (1 + N)"]], noise={"flood": "choice(4)"}
    ),
}


@pytest.mark.parametrize("name", ONE_SPECIES)
def test_one_species_is_not_taken_for_several(name):
    with pytest.raises(ModelError, match="needs several species"):
        ddproj.invasion(ONE_SPECIES[name]())


def test_the_command_prints_writes_and_gives_json(cli, tmp_path):
    model = ddproj.matrix_model([["3 / (1 + n[0] + 0.5 * n[1])", 0], [0, "2 / (1 + n[1] + 0.8 * n[0])"]])
    (tmp_path / "m.toml").write_text(model.to_toml())
    document = cli.json("invasion m.toml -o r.csv")
    assert [rate["value"] for rate in document.values()] == pytest.approx([2, 2 / 2.6])
    with open(tmp_path / "r.csv") as file:
        assert {row["species"]: float(row["log"]) for row in csv.DictReader(file)} == {
            name: rate["log"] for name, rate in document.items()
        }
    assert "--force" in cli("invasion m.toml -o r.csv", status=2).stderr
    assert "must end in .csv" in cli("invasion m.toml -o r.h5", status=2).stderr
