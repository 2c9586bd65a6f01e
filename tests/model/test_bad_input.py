"""Each mistake gets one message that names the file, the key and the cause."""

import pytest

import ddproj
from ddproj import ModelError

MATRIX = "[matrix]\nA = [[0, 2], [0.5, 0]]\n"
IPM = '[states.x]\nbounds = [0, 4]\n[flows.grow]\nrate = 0.5\nsize = "normal(z, 0.3)"\n'

MISTAKES = {
    "matrix.D: unknown name 'k'; did you mean 'K'": f'[parameters]\nK = 1\n{MATRIX}D = "1 - N / k"',
    "formulas.f (used in matrix.D): unknown function 'epx'": f'[formulas]\nf = "epx(1)"\n{MATRIX}D = "f"',
    "formulas.unused: unknown name 'Q'": f'[formulas]\nunused = "Q"\n{MATRIX}',
    "matrix: unknown key 'intial'; did you mean 'initial'": f"{MATRIX}intial = [1, 2]",
    "matrix.A: the rows are ragged: row 1 has 1 entries": "[matrix]\nA = [[0, 2], [0.5]]",
    "matrix.A: the matrix must be square": "[matrix]\nA = [[0, 2]]",
    "matrix.A[0][1]: expected a finite number": "[matrix]\nA = [[0, nan], [1, 0]]",
    "matrix.A[0][1]: expected a number": "[matrix]\nA = [[0, true], [1, 0]]",
    "form a cycle: a -> b -> a": f'[formulas]\na = "b"\nb = "2 * a"\n{MATRIX}',
    "matrix.D: index 2 is out of range for s": f'[parameters]\ns = [1, 2]\n{MATRIX}D = "s[i + 1]"',
    "matrix.D: index -1 is out of range for n": f'{MATRIX}D = "n[-1]"',
    "matrix.D: index 0.5 is out of range": f'{MATRIX}D = "n[0.5]"',
    "0 to 1 (at a value of e)": f'[parameters]\ns = [1, 2]\n[noise]\ne = "choice(3)"\n{MATRIX}D = "s[e]"',
    "matrix.D: s is a list": f'[parameters]\ns = [1, 2]\n{MATRIX}D = "s"',
    "unknown stage 'adlt'; did you mean 'adult'": f"{MATRIX}stages = ['young', 'adult']\nD = \"n['adlt']\"",
    "matrix.D: expected ')' but found the end": f'{MATRIX}D = "exp(N"',
    "comparisons do not chain": f'{MATRIX}D = "0 < N < 1"',
    "'z' has a meaning only in integral projection models": f'{MATRIX}D = "z"',
    "focal has no meaning outside total()": f'{MATRIX}D = "focal"',
    "formulas.y: i has no meaning here": f'record = ["y"]\n[formulas]\ny = "n[i]"\n{MATRIX}',
    "a lag must be a whole number of steps from 0 to 1000, but is 1.5": f'{MATRIX}D = "lag(N, 1.5)"',
    "a lag's length may depend only on parameters": f'{MATRIX}D = "lag(N, t)"',
    "parameters.N: the name 'N' is reserved": f"[parameters]\nN = 1\n{MATRIX}",
    "formulas.a: the name 'a' is already used": f'[parameters]\na = 1\n[formulas]\na = "2"\n{MATRIX}',
    "formulas go under [formulas]": f'[parameters]\na = "2 * 3"\n{MATRIX}',
    "matrix.initial: has 3 entries, but A shows 2 stages": f"{MATRIX}initial = [1, 2, 3]",
    "matrix.initial: an initial abundance must be finite and 0 or more": f"{MATRIX}initial = [1, -2]",
    "give either D, or D_births": f"{MATRIX}D = 1\nD_births = 1",
    "matrix.F: missing": "[matrix]\nU = [[0]]",
    "matrix.stages: missing": '[matrix]\nfecundity = "1"\nsurvival = "0.5"',
    "matrix.A: ": '[matrix]\nA = "absent.csv"',
    "record: unknown formula 'y'": f'record = ["y"]\n{MATRIX}',
    "not a valid TOML file": "[matrix\n",
    "a model needs either [matrix]": "",
    "noise.e: the sd must not be negative, but is -1": f'[noise]\ne = "normal(0, -1)"\n{MATRIX}',
    "each row of P must sum to 1, but the sum is 0.9": f'[noise]\ne = "markov([[1, 0], [0.4, 0.5]])"\n{MATRIX}',
    "noise.e: unknown distribution 'nromal(0, 1)'; did you mean 'normal'": f'[noise]\ne = "nromal(0, 1)"\n{MATRIX}',
    "noise.e: a distribution's arguments may depend only on parameters": f'[noise]\ne = "normal(0, N)"\n{MATRIX}',
    "flows.grow.size: the sd must be positive, but is -0.3": IPM.replace("0.3", "-0.3"),
    "states.x.bounds: the lower bound must be below the upper": IPM.replace("[0, 4]", "[4, 0]"),
    "flows.grow.to: unknown state 'y'": f'{IPM}to = "y"',
    "flows.grow.size: 'same' needs": IPM.replace(
        '"normal(z, 0.3)"', '"same"\nfrom = "x"\nto = "y"\n[states.y]\nbounds = [0, 5]'
    ),
    "flows.grow.rate: z1 has no meaning": IPM.replace("0.5", '"z1"'),
    "flows.grow.eviction: expected 'lose' or 'rescale' or 'edge'": f'{IPM}eviction = "drop"',
    "limit of 3,000": '[matrix]\nstages = 1000000\nfecundity = "1"\nsurvival = "0.5"',
    "limit of 100,000": IPM.replace("bounds", "mesh = 1e9\nbounds"),
    "limit is 20,000": f'{MATRIX}D = "{"1 + " * 6000}1"',
    "nests deeper than the limit of 100": f'{MATRIX}D = "{"(" * 500}1{")" * 500}"',
    "nests lists or tables too deeply": f"[matrix]\nA = {'[' * 5000}{']' * 5000}",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_model_files(tmp_path, message):
    path = tmp_path / "mine.toml"
    path.write_text(MISTAKES[message])
    with pytest.raises(ModelError) as caught:
        ddproj.load(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "formula", ["__import__('os').mkdir('{}')", "open('{}', 'w')", "N.__class__", "[x for x in n]"]
)
def test_a_formula_is_never_run_as_python(tmp_path, formula):
    with pytest.raises(ModelError):
        ddproj.matrix_model([[formula.format(tmp_path / "made")]])
    assert not list(tmp_path.iterdir())


def test_no_name_enters_a_kernel(cli, tmp_path):
    names = '[parameters]\nexec = 1\nwitness = [1, 2]\n[noise]\neval = "normal(0, 1)"\n'
    (tmp_path / "m.toml").write_text(f'title = "witness"\n{names}{MATRIX}D = "exec * witness[i] * eval"')
    source = cli("show m.toml --source").stdout
    source = "\n".join(line.partition("#")[0] for line in source.splitlines())
    assert "def kernel" in source
    assert not any(name in source for name in ("exec", "eval", "witness"))


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_mistakes_that_show_only_during_a_run(engine):
    with pytest.raises(ModelError, match=r"index 3 is out of range for s.*at step 2"):
        ddproj.project(ddproj.matrix_model([["s[N - 1]"]], parameters={"s": [2, 2, 2]}), 5, engine=engine)
    with pytest.raises(ModelError, match=r"index 3 is out of range for rain.*a run of 4 steps"):
        ddproj.project(ddproj.matrix_model([["rain[t]"]], parameters={"rain": [2, 2, 2]}), 4, engine=engine)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ddproj.load("dear"), "no such file or bundled model; did you mean 'deer'"),
        (lambda: ddproj.load("deer", mesh=5), "only an integral projection model has a mesh"),
        (lambda: ddproj.load("deer").set(k=1), "unknown parameter 'k'; did you mean 'K'"),
        (lambda: ddproj.load("deer").set({"s[7]": 1}), "out of range"),
        (lambda: ddproj.load("deer").set(K=None), "expected a number"),
        (lambda: ddproj.load("deer").set(s=[1]), "out of range for s"),
        (lambda: ddproj.project("deer", -1), "steps: expected a whole number"),
        (lambda: ddproj.project("deer", 5, initial=[1, 2]), "expected 7 abundances"),
        (lambda: ddproj.sweep("deer", {}), "needs a parameter to vary"),
        (lambda: ddproj.sweep("deer", {"m": []}), "the list is empty"),
        (lambda: ddproj.sweep("deer", {"m": [1, float("nan")]}), "finite"),
        (lambda: ddproj.sweep("deer", {"s": [1, 2]}), "vary one entry"),
        (lambda: ddproj.sweep("deer", {"delay": [0, 0.5]}), "a lag must be a whole number"),
        (lambda: ddproj.sweep("deer", {"m": "normal(2, 1)"}), "needs a number of samples"),
        (lambda: ddproj.sweep("deer", {"m": "normal(2, -1)"}, samples=5), "sd must not be negative"),
        (lambda: ddproj.simulate("wolf", 5, 0), "replicates: expected a whole number"),
        (lambda: ddproj.simulate("wolf", 5, 5, seed=-1), "seed: expected a whole number"),
        (lambda: ddproj.simulate("wolf", 5, 5).interval(95), "between 0 and 1"),
        (lambda: ddproj.read("absent.h5"), "no such file"),
    ],
)
def test_calls(call, message):
    with pytest.raises(ModelError, match=message):
        call()


@pytest.mark.parametrize(("terms", "message"), [(100, "more operations than the limit"), (500, "1,000,000 characters")])
def test_limits_on_all_formulas_together(terms, message):
    formulas = {f"f{k}": " + ".join(f"f{k - 1} * N^{j}.5" for j in range(terms)) for k in range(1, 300)} | {"f0": "N"}
    with pytest.raises(ModelError, match=message):
        ddproj.matrix_model([["f299"]], formulas=formulas)
