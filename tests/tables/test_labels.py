"""A year, a chain, a column's name or a repeated flag is used or questioned, and never dropped."""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from conftest import FIXTURES
from numpy.testing import assert_allclose, assert_array_equal

import ddproj
from ddproj import ModelError, ModelWarning, analyze, fit, project
from ddproj.cli import main

pytestmark = pytest.mark.filterwarnings("error::ddproj.ModelWarning")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    for path in (FIXTURES / "files").iterdir():
        shutil.copyfile(path, tmp_path / path.name)  # copytree makes a call that Wine lacks
    monkeypatch.chdir(tmp_path)


def written(text, name="table.csv"):
    Path(name).write_text(text)
    return name


def mu(draws, **options):
    return analyze("growth.toml", draws=draws, **options).parameters["mu"].tolist()


# Draws

CHAINS = [2.0, 2.2, 1.9, 8.0, 8.2, 7.9]


def test_stans_warm_up_is_left_out():
    assert mu("warmup.csv") == [4.8, 5.1, 5.6, 4.5]
    assert analyze("growth.toml", draws="warmup.csv").interval("growth_rate")[0] == pytest.approx(1.046, abs=5e-4)
    assert mu(written(Path("warmup.csv").read_text() * 2)) == [4.8, 5.1, 5.6, 4.5] * 2
    assert mu(written("# num_warmup = 3\n# save_warmup = 1\n# thin = 2\nlp__,mu\n0,1\n0,2\n0,3\n0,4\n")) == [3, 4]


def test_other_rows_that_are_no_draws():
    assert mu(written("# method = variational\nlp__,log_p__,log_g__,mu\n0,0,0,5\n0,-1,-2,4\n0,-2,-1,7\n")) == [4, 7]
    with pytest.raises(ModelError, match="optimiser"):
        mu(written("# method = optimize\nlp__,mu\n-9,1\n-2,5\n"))


def test_chains_are_pooled():
    joined = written(Path("chain1.csv").read_text() + Path("chain2.csv").read_text())
    frames = [pd.read_csv(f"chain{k}.csv") for k in (1, 2)]
    assert mu(["chain1.csv", "chain2.csv"]) == mu("chain*.csv") == mu(joined) == mu(frames) == CHAINS
    with pytest.raises(ModelError, match="twice"):
        mu(["chain1.csv", "chain1.csv"])
    with pytest.raises(ModelError, match="no column gives sigma"):
        mu(["chain1.csv", written("mu,sigma\n1,2\n")])


@pytest.mark.parametrize(
    "line",
    [
        "growth.toml --draws chain1.csv --draws chain2.csv",
        "growth.toml --draws chain1.csv chain2.csv",
        "--draws chain1.csv chain2.csv growth.toml",
        "--draws chain*.csv growth.toml",
    ],
)
def test_chains_on_the_command_line(line):
    assert main(["analyze", *line.split(), "-o", "found.h5"]) == 0
    assert ddproj.read("found.h5").parameters["mu"].tolist() == CHAINS


@pytest.mark.parametrize(
    "header",
    [
        "s[1],s[2]",
        "s.1,s.2",
        "s.1.,s.2.",
        "s_1,s_2",
        "s__0,s__1",
        "\"('s[0]', 0)\",\"('s[1]', 1)\"",
        "\"('posterior', 's[0]', 0)\",\"('posterior', 's[1]', 1)\"",
    ],
)
def test_the_names_of_entries(header):
    found = analyze("stock.toml", draws=written(f"{header}\n0.2,0.7\n")).parameters
    assert (found["s[0]"].tolist(), found["s[1]"].tolist()) == ([0.2], [0.7])


def test_parameters_that_no_column_gives_are_listed(capsys):
    assert main(["analyze", "stock.toml", "--draws", "arviz.csv"]) == 0
    assert "no column gives h, K" in capsys.readouterr().err


def test_a_column_under_another_name():
    assert mu({"(Intercept)": [1, 2]}, columns={"mu": "(Intercept)"}) == [1, 2]
    with pytest.raises(ModelError, match="--column"):
        analyze("stock.toml", draws={"f": [9], "s[adult]": [0.5]})


def test_weights():
    assert mu({"mu": [1, 2, 3, 4], ".log_weight": np.log([3, 1e-9, 1, 1e-9])}) == [1, 1, 1, 3]
    with pytest.warns(ModelWarning, match="log_weight"):
        mu({"mu": [1, 2], "weight": [3, 1]})


def test_a_repeated_flag_is_questioned(cli):
    done = cli("run growth.toml --steps 3 --steps 2 --set mu=1 --set mu=0")
    assert "--steps is given more than once" in done.stderr
    assert "--set mu is given more than once" in done.stderr
    assert done.stdout.split()[-2:] == ["2", "50"]


# Years

CULLS = {1973: 500, 1974: 400, 1975: 0, 1976: 30, 1977: 70}


def herd(culls):
    totals = [1000]
    for cull in culls:
        totals.append(totals[-1] * np.exp(0.2 * (1 - totals[-1] / 4000)) - cull)
    return totals


@pytest.mark.parametrize("name", ["culls.csv", "culls-from-r.csv"])
def test_the_cull_of_1973_does_not_fall_in_1975(name):
    assert project(ddproj.load("herd.toml").set(cull=name), 3, seed=1).total[1] == pytest.approx(1161.834, abs=1e-3)


@pytest.mark.parametrize(
    "table",
    [
        pd.Series(CULLS),
        pd.Series(CULLS)[::-1],
        pd.Series(list(CULLS.values()), pd.to_datetime([f"{year}-01-01" for year in CULLS])),
        pd.DataFrame({"Year": list(CULLS), "snow": 9, "cull": list(CULLS.values())}),
        CULLS,
        pd.concat({7: pd.Series(CULLS)}),
        pd.Series(CULLS).rename_axis("year").to_xarray(),
    ],
)
def test_a_series_is_replayed_by_year(table):
    assert_allclose(project(ddproj.load("herd.toml").set(cull=table), 3, seed=1).total, herd([0, 30, 70]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",0", "{},{}"),
        (",cull", "{}-12-31,{}"),
        ("date,cull", "31/12/{},{}"),
        ("date,cull", "30-Jun-{},{}"),
        ("when,cull", "30.06.{},{}"),
        ("date,cull", "{}0630,{}"),
        (",cull", "WY{},{}"),
        ("water_year,cull", "{},{}"),
        ("Jahr;Abschuss", "{};{}"),
    ],
)
def test_years_under_other_headings(header, row):
    table = written("\n".join([header, *(row.format(*pair) for pair in CULLS.items())]), "culls (1).csv")
    assert_allclose(project(ddproj.load("herd.toml").set(cull=table), 3, seed=1).total, herd([0, 30, 70]))


@pytest.mark.parametrize("text", ["cull,snow\n1975,1\n1976,2\n", "yearly,cull\n1976,1975\n1850,1976\n2010,1\n"])
def test_amounts_that_look_like_years(text):
    model = ddproj.matrix_model([[0]], inflow="cull", noise={"cull": written(text)}, start=1976)
    assert project(model, 2).total[1:].tolist() == [1975, 1976]


@pytest.mark.parametrize("text", ["year,e[1],e[0]\n2001,4,3\n2000,2,1\n", "e.2,e.1\n2,1\n4,3\n"])
def test_the_entries_of_a_list_are_replayed_by_name(text):
    noise = {"e": "mvnormal([0, 0], [[1, 0], [0, 1]])"}
    model = ddproj.matrix_model(np.zeros((2, 2)), inflow="e[i]", noise=noise, start=2000).set(e=written(text))
    assert project(model, 2, seed=1).abundance[1:].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("text", ["scenario,mu\nnow,\nfence,8\n", "scenario,note,mu\nnow,as is,\nfence,new,8\n"])
def test_a_first_scenario_that_changes_nothing_is_no_header(text):
    found = analyze("growth.toml", scenarios=written(text))
    assert list(found.scenarios) == ["now", "fence"]
    assert_allclose(found.growth_rate, np.exp([0.05, 0.08]))


def test_a_record_runs_on_into_a_forecast():
    model = ddproj.matrix_model([[0]], inflow="snow", noise={"snow": "uniform(1, 2)"}, start=2000)
    drawn = ddproj.simulate(model, 5, 40, seed=1).total
    drawn[:, [1, 3]] = 7, 9
    replayed = model.set(snow=written("year,snow\n1999,5\n2000,7\n2001,NA\n2002,9\n"))
    assert_array_equal(ddproj.simulate(replayed, 5, 40, seed=1, out="runs.h5").total, drawn)
    assert_array_equal(ddproj.simulate(ddproj.read("runs.h5").model, 5, 40, seed=1).total, drawn)


def test_years_that_cannot_be_used():
    model = ddproj.load("herd.toml")
    with pytest.raises(ModelError, match="1975 is there more than once"):
        model.set(cull=written("year,cull\n1975,1\n1975,2\n"))
    with pytest.raises(ModelError, match="so 1975/76 as 1975"):
        model.set(cull=written('"","x"\n"1975/76",1\n"1976/77",2\n'))
    with pytest.raises(ModelError, match="each entry of cull"):
        model.set(cull=written("year,cull[1],x\n1975,1,2\n"))
    with pytest.raises(ModelError, match="the model starts in 1975"):
        model.set(cull={1960: 1, 1961: 2})
    with pytest.warns(ModelWarning, match="1973, is taken as step 0"):
        ddproj.matrix_model([["e"]], noise={"e": "culls.csv"})
    with pytest.warns(ModelWarning, match="years are not used"):
        ddproj.matrix_model([["c[t]"]], parameters={"c": "culls-from-r.csv"}, start=1975)


# Fits

PLANTS = """# Survival by size
[parameters]
a = 0    # at size 0
b = 0.0  # its slope

[matrix]
A = [[0.5]]
"""


def records():
    rng = np.random.default_rng(1)
    weight = rng.lognormal(0, 1, 300)
    fate = np.where(rng.random(300) < weight / (1 + weight), "alive", "dead")
    return pd.DataFrame({"wt": weight, "fate": fate, "year": rng.integers(1990, 2010, 300)})


def survival(data, **options):
    text = PLANTS.replace("[matrix]\nA = [[0.5]]", "[states.x]\nbounds = [-5, 5]\n[flows.y]\nrate = 0.5\nsize = 'same'")
    return fit.rates(written(text, "plants.toml"), data, observe={"alive": "bernoulli(logistic(a + b * z))"}, **options)


def test_derived_columns_and_chosen_rows():
    early = records().query("year < 2000")
    plain = survival({"z": np.log(early["wt"]), "alive": early["fate"] == "alive"})
    derived = survival(records(), columns={"z": "log(wt)", "alive": "fate != 'dead'"}, rows="year < 2000")
    assert derived.estimates["b"].value == pytest.approx(plain.estimates["b"].value, rel=1e-9)
    with pytest.raises(ModelError, match="no row has 'Dead'"):
        survival(records(), columns={"z": "log(wt)", "alive": "fate != 'Dead'"})


def test_rs_integer_na_is_missing():
    z, alive = np.log(records()["wt"]), (records()["fate"] == "alive").to_numpy(np.int32, copy=True)
    wanted = survival({"z": z[5:], "alive": alive[5:]}).estimates["b"].value
    alive[:5] = -(2**31)
    assert survival(pd.DataFrame({"z": z, "alive": alive})).estimates["b"].value == pytest.approx(wanted, rel=1e-9)


# Files that we write


def test_a_model_is_written_as_its_user_wrote_it():
    model = ddproj.load(written(PLANTS, "plants.toml"))
    assert model.to_toml() == PLANTS
    assert model.set(b=0.25).to_toml() == PLANTS.replace("0.0 ", "0.25 ")
    text = '[parameters]\nx.a = 1  # one\n"x.b" = 2  # two\ns = [\n  0.1,  # young\n  0.2,  # old\n]\n'
    text += "[matrix]\nA = [[1]]\n"
    changed = ddproj.load(written(text, "lists.toml")).set({"x.b": 3, "s[0]": 0.4}).to_toml()
    assert changed == text.replace("= 2", "= 3").replace("0.1", "0.4").replace("x.a", '"x.a"')
    assert tomllib.loads(ddproj.load("soay").to_toml())["parameters"]["surv.int"] == 1.06
    assert "A = [[0, 4], [0.5, 0.2]]" in ddproj.matrix_model([[0, 4], [0.5, 0.2]]).to_toml()


@pytest.mark.parametrize("opened", [h5py.File, lambda path: xarray.open_dataset(path, engine="h5netcdf")])
def test_a_result_that_is_open_elsewhere_is_read(opened):
    run = project("growth.toml", 3, out="run.h5")
    with opened("run.h5"):
        assert_array_equal(ddproj.read("run.h5").total, run.total)
