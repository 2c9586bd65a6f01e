"""What a skilled user would write instead of ddproj: the same jobs in batched NumPy and in JAX.

The sweeps return the final total at every point. JAX runs in float64 on every core it is given.
"""

import numpy as np

DEER_SURVIVAL = np.array([0.713, 0.645, 0.648, 0.560, 0.563, 0.777, 0.0])


def jax_modules():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy


def deer_step(xp, n, m):
    s = DEER_SURVIVAL[:, None]
    projected = xp.concatenate([m * (s * n).sum(0, keepdims=True), s[:-1] * n[:-1]])
    return n + (1 - n.sum(0) / 110) * (projected - n)


def deer_start(m):
    return np.array([0, 4.0, 0, 0, 0, 0, 0])[:, None] * np.ones(len(m))


def soay_model(xp, mesh):
    h = 3.3 / mesh
    z = 0.5 + (np.arange(mesh) + 0.5) * h

    def dnorm(x, mean, sd):
        return xp.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))

    def logistic(x):
        return 1 / (1 + xp.exp(-x))

    growth = h * dnorm(z[:, None], 1.41 + 0.557 * z, 0.0799)
    breeds = logistic(-7.23 + 2.6 * z)

    def step(n, rho, survival=1.06):
        total = n.sum()
        alive = n * logistic(survival + 2.09 * z - 0.018 * total)
        recruits = logistic(4.43 - 0.00919 * total - rho * (total - 322.673586137))
        lambs = h * dnorm(z[:, None], 0.54 + 0.71 * z - 0.000642 * total, 0.159)
        return growth @ alive + lambs @ (alive * breeds * recruits / 2)

    return step, 300 * h * dnorm(z, 2.9, 0.3)


def deer_numpy(m, steps):
    n = deer_start(m)
    for _ in range(steps):
        n = deer_step(np, n, m)
    return n.sum(0)


def soay_numpy(rho, steps, mesh):
    step, start = soay_model(np, mesh)
    totals = []
    for value in rho:
        n = start
        for _ in range(steps):
            n = step(n, value)
        totals.append(n.sum())
    return np.array(totals)


def in_batches(jax, run, batch):
    """JAX is several times faster on batches that fit the cache. `batch` must divide the points."""
    mapped = jax.jit(lambda values: jax.lax.map(run, values.reshape(-1, batch)))
    return lambda values: np.asarray(mapped(values)).ravel()


def deer_jax(steps, batch=256):
    jax, xp = jax_modules()

    def run(m):
        return jax.lax.fori_loop(0, steps, lambda _, n: deer_step(xp, n, m), deer_start(m)).sum(0)

    return in_batches(jax, run, batch)


def two_stage_jax(steps, batch=256, a=0.01, b1=0.001, b2=0.001, c=0.001):
    """The two-stage model over f0, with crowding in every rate."""
    jax, xp = jax_modules()

    def run(f0):
        def step(_, n):
            young, adult = n
            total = young + adult
            alive, matures = young * 0.5 * xp.exp(-b1 * total), 0.1 * xp.exp(-c * total)
            born = adult * f0 * xp.exp(-a * total)
            return alive * (1 - matures) + born, alive * matures + adult * 0.1 * xp.exp(-b2 * total)

        return sum(jax.lax.fori_loop(0, steps, step, (10 + 0 * f0, 2 + 0 * f0)))

    return in_batches(jax, run, batch)


def soay_jax(steps, mesh):
    jax, xp = jax_modules()
    step, start = soay_model(xp, mesh)
    run = jax.jit(jax.vmap(lambda rho: jax.lax.fori_loop(0, steps, lambda _, n: step(n, rho), start).sum()))
    return lambda rho: np.asarray(run(rho))


def wolf_numpy(replicates, steps, batch=20_000):
    """Every total of every replicate. `batch` must divide the replicates."""
    rng = np.random.default_rng(0)
    return np.concatenate([wolf_batch(rng, batch, steps) for _ in range(replicates // batch)])


def wolf_batch(rng, replicates, steps):
    n = np.array([8, 5, 0, 4, 0, 0, 0, 0, 0, 0.0])[:, None] * np.ones(replicates)
    s = np.array([0.61] + [0.87] * 8)[:, None]
    totals = [n.sum(0)]
    for _ in range(steps):
        pups = 1.07 * np.maximum(0, 1 + 0.5 * rng.standard_normal(replicates)) * n[1:].sum(0)
        n += (1 - totals[-1] / 969) * (np.vstack([pups, s * n[:-1]]) - n)
        totals.append(n.sum(0))
    return np.array(totals).T


def small_herd_numpy(replicates, steps, capacity, batch=10_000):
    """Every total of every replicate. `batch` must divide the replicates."""
    rng, totals = np.random.default_rng(0), np.empty((steps + 1, replicates))
    for first in range(0, replicates, batch):
        young, yearling, adult = (np.full(batch, round(capacity * share)) for share in (0.25, 0.25, 0.5))
        for step in range(steps + 1):
            totals[step, first : first + batch] = total = young + yearling + adult
            if step < steps:
                born = rng.poisson(1.2 * adult / (1 + total / capacity))
                adult = rng.binomial(yearling, 0.7) + rng.binomial(adult, 0.8)
                young, yearling = born, rng.binomial(young, 0.5)
    return totals.T


def individuals_numpy(replicates, steps, start, step, batch):
    """Every total of every replicate. Each individual has a size, and the number of its replicate."""
    rng, totals = np.random.default_rng(0), np.empty((steps + 1, replicates))
    for first in range(0, replicates, batch):
        z, run = start(rng, batch)
        for t in range(steps + 1):
            totals[t, first : first + batch] = total = np.bincount(run, minlength=batch)
            if t < steps:
                z, run = step(rng, z, run, total)
    return totals.T


def _logistic(x):
    return 1 / (1 + np.exp(-x))


def rare_plant_numpy(replicates, steps, batch):
    def start(_, runs):
        return np.full(5 * runs, 2.05), np.repeat(np.arange(runs), 5)

    def step(rng, z, run, _):
        alive = np.flatnonzero(rng.random(len(z)) < _logistic(-0.3 + 0.8 * z))
        mothers = np.repeat(run, rng.poisson(0.12 * np.exp(0.6 * z)))
        sizes = 0.4 * rng.standard_normal(len(alive) + len(mothers))
        sizes[: len(alive)] += 0.8 + 0.7 * z[alive]
        return sizes, np.concatenate([run[alive], mothers])

    return individuals_numpy(replicates, steps, start, step, batch)


def soay_individuals_numpy(replicates, steps, batch):
    def start(rng, runs):
        return rng.normal(2.9, 0.3, 300 * runs), np.repeat(np.arange(runs), 300)

    def step(rng, z, run, total):
        survives = _logistic(2.09 * z + (1.06 - 0.018 * total)[run])
        lambs = survives * _logistic(-7.23 + 2.6 * z) * (_logistic(4.43 - 0.00919 * total) / 2)[run]
        alive, mothers = np.flatnonzero(rng.random(len(z)) < survives), np.repeat(np.arange(len(z)), rng.poisson(lambs))
        grown = 1.41 + 0.557 * z[alive] + 0.0799 * rng.standard_normal(len(alive))
        born = 0.71 * z[mothers] + (0.54 - 0.000642 * total)[run[mothers]] + 0.159 * rng.standard_normal(len(mothers))
        return np.concatenate([grown, born]), np.concatenate([run[alive], run[mothers]])

    return individuals_numpy(replicates, steps, start, step, batch)
