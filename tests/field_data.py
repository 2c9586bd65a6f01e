"""Simulated files, for the examples that name a file which a user would bring."""

import numpy as np
from scipy import special

import ddproj

PLANT_MODEL = """
[parameters]
s = [0, 0]
[formulas]
survives = "logistic(s[0] + s[1] * z)"
[states.plants]
bounds = [-4, 6]
mesh = 30
[flows.growth]
rate = "survives"
size = "normal(0.5 + 0.6 * z, 0.5)"
[flows.seedlings]
birth = true
rate = "exp(z - N / 100)"
size = "normal(0, 0.5)"
"""


def write_table(path, columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [columns, *rows]), "utf-8")


def sheep():
    rng = np.random.default_rng(1)
    mass, density = rng.normal(2.9, 0.3, 500), rng.uniform(200, 450, 500)
    survives = ddproj.load("soay").evaluate("survives", z=mass, N=density)
    return {"mass": mass, "N": density, "alive": rng.binomial(1, survives)}


def plants():
    rng = np.random.default_rng(1)
    size = rng.normal(1, 1, 400)
    return {"size": size, "alive": rng.binomial(1, special.expit(-0.5 + size))}


def wolf_counts():
    total = ddproj.project(ddproj.load("wolf").set(weather=0), 25).total
    return {"year": range(1991, 2017), "total": (total * np.random.default_rng(1).lognormal(0, 0.05, 26)).round()}


def recruits():
    rng = np.random.default_rng(1)
    seeds = rng.uniform(30, 800, 60)
    return {"seeds": seeds, "recruits": rng.negative_binomial(8, 8 / (8 + 0.8 * seeds / (1 + 0.01 * seeds)))}


def mapped_plants(seed=1, radius=10, maps=12, each=50):
    """Two years of each quadrat. Survival and growth fall with the crowding within `radius`."""
    rng, count = np.random.default_rng(seed), maps * each
    (x, y), area, sheet = rng.uniform(0, 100, (2, count)), rng.lognormal(1, 0.7, count), np.arange(count) // each
    near = np.exp(-((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2) / radius**2)
    pressure = (near * (sheet == sheet[:, None])) @ area - area
    return {
        **{"quad": [f"Q{k // 2}" for k in sheet], "year": 30 + sheet % 2, "trackID": np.arange(count)},
        **{"x": x, "y": y, "area": area},
        "survives": rng.binomial(1, special.expit(1 + 0.8 * np.log(area) - 0.4 * pressure)),
        "nextArea": np.exp(0.5 + 0.8 * np.log(area) - 0.05 * pressure + rng.normal(0, 0.05, count)),
    }


def _species(folder, name, seed):
    columns = mapped_plants(seed)
    write_table(folder / f"{name}_survD.csv", {key: columns[key] for key in columns if key not in ("x", "y")})
    write_table(folder / f"{name}_genet_xy.csv", {key: columns[key] for key in list(columns)[:6]})


def _sweep(path, **how):
    ddproj.sweep("deer", {"m": "2:4.2:200"}, out=path, **how)


_WRITERS = {
    "sheep.csv": lambda path: write_table(path, sheep()),
    "plants.csv": lambda path: write_table(path, plants()),
    "model.toml": lambda path: path.write_text(PLANT_MODEL),
    "counts.csv": lambda path: write_table(path, wolf_counts()),
    "recruits.csv": lambda path: write_table(path, recruits()),
    "ARTR_survD.csv": lambda path: _species(path.parent, "ARTR", 1),
    "PSSP_survD.csv": lambda path: _species(path.parent, "PSSP", 2),
    "deer.h5": _sweep,
    "whole.h5": _sweep,
    "part-*.h5": lambda path: [_sweep(path.with_name("part-{shard}.h5"), shard=(k, 2)) for k in range(2)],
}


def supply(name, folder):
    """Write the file of this name, if it is one that users bring and the folder has none."""
    if name in _WRITERS and not any(folder.glob(name)):
        _WRITERS[name](folder / name)
