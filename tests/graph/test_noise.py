"""The generator, and each distribution as the kernel draws it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ddproj
from ddproj.graph.samplers import binomial, philox, poisson

P = [[0.6, 0.3, 0.1], [0.5, 0.35, 0.15], [0.0, 0.3, 0.7]]
CONTINUOUS = {
    "normal(1, 2)": stats.norm(1, 2),
    "lognormal(-0.5, 0.7)": stats.lognorm(0.7, scale=np.exp(-0.5)),
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "beta(0.4, 2.5)": stats.beta(0.4, 2.5),
    "beta(30, 8)": stats.beta(30, 8),
    "gamma(0.1, 2)": stats.gamma(0.1, scale=2),
    "gamma(7, 0.5)": stats.gamma(7, scale=0.5),
    "ar1(2, 3, 0.8)": stats.norm(2, 3),
}
DISCRETE = ["choice(5)", "choice([10, 20, 30], [0.2, 0, 0.8])", "markov(P)"]
NOISE = {f"e{k}": text for k, text in enumerate([*CONTINUOUS, *DISCRETE])}
MODEL = ddproj.matrix_model(
    [[1]],
    noise=NOISE,
    parameters={"P": P},
    formulas={f"x{name}": name for name in NOISE},
    record=[f"x{name}" for name in NOISE],
)


@pytest.fixture(scope="module")
def draws():
    return dict(zip(NOISE.values(), ddproj.simulate(MODEL, 3, 400_000, seed=11).outputs.values(), strict=True))


@pytest.mark.parametrize(
    ("counter_and_key", "answer"),
    [
        ([0] * 6, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ([0xFFFFFFFF] * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(counter_and_key, answer):
    words = philox(*np.array(counter_and_key, np.uint64)[:, None])
    assert " ".join(f"{int(word[0]):08x}" for word in words) == answer


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_a_projection_is_replicate_0(draws, engine):
    outputs = ddproj.project(MODEL, 3, seed=11, engine=engine).outputs
    for ours, theirs in zip(outputs.values(), draws.values(), strict=True):
        assert_allclose(ours, theirs[0], rtol=1e-12)


@pytest.mark.parametrize("text", CONTINUOUS)
def test_distribution_and_tails(draws, text):
    for step in (0, 3):
        assert stats.kstest(draws[text][:, step], CONTINUOUS[text].cdf).pvalue > 1e-4
    sample = draws[text][:, :1] if "ar1" in text else draws[text]
    for tail in (1e-2, 1e-3, 1e-4, 1e-5):
        for count in (
            (sample < CONTINUOUS[text].ppf(tail)).sum(),
            (sample > CONTINUOUS[text].isf(tail)).sum(),
        ):
            assert stats.binomtest(int(count), sample.size, tail).pvalue > 1e-4


def assert_counts(sample, values, chances):
    counts = np.array([(sample == value).sum() for value in values])
    possible = np.array(chances) > 0
    assert counts[possible].sum() == sample.size
    assert stats.chisquare(counts[possible], np.array(chances)[possible] * sample.size).pvalue > 1e-4


def test_discrete_distributions(draws):
    assert_counts(draws[DISCRETE[0]], range(5), [0.2] * 5)
    assert_counts(draws[DISCRETE[1]], [10, 20, 30], [0.2, 0, 0.8])
    chain = draws["markov(P)"]
    assert_counts(chain[:, 0], range(3), np.linalg.matrix_power(P, 200)[0])
    for state in range(3):
        assert_counts(chain[chain[:, 1] == state, 2], range(3), P[state])


def test_ar1_has_its_autocorrelation(draws):
    assert_allclose(np.corrcoef(draws["ar1(2, 3, 0.8)"].T)[0], 0.8 ** np.arange(4), atol=0.006)


def test_independence_across_names_steps_and_replicates(draws):
    shares = np.hstack([law.cdf(draws[text]) for text, law in CONTINUOUS.items() if "ar1" not in text])
    table = np.hstack([shares[::2], shares[1::2]]) - 0.5
    # Squares would show a shared radius in the normals of neighbouring steps.
    for columns in (table, table**2):
        correlations = np.corrcoef(columns.T) - np.eye(columns.shape[1])
        assert np.abs(correlations).max() < 4.8 / np.sqrt(len(columns))


def test_a_draw_depends_on_its_name_and_not_on_the_rest_of_the_model(draws):
    model = ddproj.matrix_model(
        [["0.5 + 0 * e0"]],
        noise={"other": "normal(0, 1)", "e0": NOISE["e0"]},
        formulas={"x": "e0"},
        record=["x"],
    )
    same, reseeded = (ddproj.simulate(model, 3, 100, seed=seed).outputs["x"] for seed in (11, 11 + 2**32))
    assert_array_equal(same, draws[NOISE["e0"]][:100])
    assert not np.isin(reseeded, same).any()


def test_noise_can_be_held_or_replayed():
    wolf = ddproj.load("wolf")
    held, replayed = (ddproj.project(wolf.set(weather=value), 3) for value in (0.2, [0.2, 0.2, -1]))
    assert held.seed is None
    assert_allclose(replayed.total[:3], held.total[:3])
    assert replayed.total[3] < held.total[3]
    with pytest.raises(ddproj.ModelError, match="has 3 values from the start, but the run has 4 steps"):
        ddproj.project(wolf.set(weather=[0, 0, 0]), 4)


def assert_distributed(sample, law):
    """A randomised probability transform makes counts uniform."""
    jitter = np.random.default_rng(0).random(len(sample))
    assert (sample == np.rint(sample)).all()
    assert stats.kstest(law.cdf(sample - 1) + jitter * law.pmf(sample), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("start", [1, 7, 30, 60, 1000, 10**9])
def test_demographic_fates_and_births(start):
    keys = {
        "U": [[0.2, 0, 0], [0.7, 0, 0], [0, 0, 0]],
        "F": [[0, 0, 0], [0, 0, 0], [0.45, 0, 0]],
        "initial": [start, 0, 0],
    }
    model = ddproj.matrix_model(
        **keys, demographic=True, formulas={f"n{k}": f"n[{k}]" for k in range(3)}, record=["n0", "n1", "n2"]
    )
    stayed, moved, born = (values[:, 1] for values in ddproj.simulate(model, 1, 200_000, seed=start).outputs.values())
    assert_distributed(stayed, stats.binom(start, 0.2))
    assert_distributed(moved, stats.binom(start, 0.7))
    assert_distributed(stayed + moved, stats.binom(start, 0.9))
    assert_distributed(born, stats.poisson(0.45 * start))
    assert abs(np.corrcoef(born, moved)[0, 1]) < 0.01
    for engine in ("numpy", "numba"):
        assert ddproj.project(model, 1, seed=start, engine=engine).abundance[1].tolist() == [
            stayed[0],
            moved[0],
            born[0],
        ]


def test_demographic_extinction_is_that_of_the_branching_process():
    model = ddproj.matrix_model(U=[[0.5]], F=[[0.7]], initial=[2], demographic=True)
    risk, lost = ddproj.simulate(model, 25, 200_000, seed=1).extinction(1), [0]
    for _ in range(25):
        lost.append((0.5 + 0.5 * lost[-1]) * np.exp(0.7 * (lost[-1] - 1)))
    assert (np.abs(risk.probability - np.square(lost)) < 4 * risk.error).all()


def test_demographic_noise_has_the_deterministic_mean_with_d_and_inflow():
    keys = {
        "fecundity": [0.1, 1, 2],
        "survival": [0.5, 0.6, 0.3],
        "initial": [20, 10, 5],
        "inflow": [0, 1.5, -0.25],
    }
    keys |= {"D_births": "max(0, 1 - N / 100)", "D_deaths": [0.5, 0.6, 0.7]}
    summary = ddproj.simulate(ddproj.matrix_model(**keys, demographic=True), 1, 200_000, seed=2).summary()
    assert abs(summary.mean[1] - ddproj.project(ddproj.matrix_model(**keys), 1).total[1]) < 4 * summary.mean_error[1]


def test_demographic_noise_is_refused_where_it_has_no_reading():
    keys = {"fecundity": [0, 2], "survival": [0.5, 0.5], "demographic": True}
    with pytest.raises(ddproj.ModelError, match=r"matrix.D: .*not a probability"):
        ddproj.matrix_model(**keys, D="1 - N / 100")
    with pytest.raises(ddproj.ModelError, match=r"survival out of each stage to be a probability, but it is 1.1"):
        ddproj.matrix_model(**keys, stasis=0.6)
    with pytest.raises(ddproj.ModelError, match=r"to be a probability.*in replicate"):
        ddproj.simulate(ddproj.matrix_model(**keys, stasis="e", noise={"e": "uniform(0, 0.6)"}), 5, 100)


@np.errstate(all="ignore")
def test_a_seed_keeps_its_counts():
    """These sums were drawn by the samplers' first version, which had no short cuts."""
    zeros = np.zeros(20_000)
    counter = (zeros + 1, zeros, np.arange(20_000.0), zeros + 3, zeros, zeros)
    sizes = np.geomspace(0.1, 1e6, 20_000)
    assert poisson(counter, sizes).sum() == 1_241_352_518
    assert binomial(counter, np.floor(sizes), zeros + 0.7).sum() == 868_856_138
