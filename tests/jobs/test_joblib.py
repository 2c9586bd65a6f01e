"""Chunks run under joblib, and heed its `parallel_config`."""

import threading

import joblib
import pytest
from joblib.parallel import ThreadingBackend

import ddproj


def sweep(**how):
    return ddproj.sweep("wolf", {"K": "600:1300:256"}, 40, 2, seed=1, chunk=32, **how).total.tobytes()


class Watched(ThreadingBackend):
    """A user's own backend, which counts its workers and tasks."""

    def __init__(self):
        super().__init__()
        self.workers, self.tasks = [], 0

    def configure(self, n_jobs=1, parallel=None, **options):
        self.workers.append(n_jobs)
        return super().configure(n_jobs, parallel, **options)

    def submit(self, func, callback=None):
        self.tasks += 1
        return super().submit(func, callback)


@pytest.mark.parametrize(("configured", "jobs", "workers"), [(3, None, 3), (3, 2, 2), (None, 4, 4), (50, None, 8)])
def test_the_configuration_is_the_default(configured, jobs, workers):
    with joblib.parallel_config(backend := Watched(), **({"n_jobs": configured} if configured else {})):
        found = sweep(jobs=jobs)
    assert (backend.workers, backend.tasks) == ([workers], 8)
    assert found == sweep(jobs=1)


def test_a_negative_count_is_from_all_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
    with joblib.parallel_config(backend := Watched(), n_jobs=-2):
        sweep()
    assert backend.workers == [5]


def test_no_workers_are_refused():
    with joblib.parallel_config(n_jobs=0), pytest.raises(ddproj.ModelError, match="n_jobs cannot be 0"):
        sweep()


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_any_backend_gives_the_same_bits_and_file(backend, tmp_path):
    with joblib.parallel_config(backend, n_jobs=2):
        assert sweep(out=tmp_path / "r.h5") == sweep(jobs=1)
    ddproj.verify(tmp_path / "r.h5")


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_jobs_within_a_users_own_parallel_loop(backend):
    tasks = (joblib.delayed(ddproj.simulate)("wolf", 5, 256, seed, jobs=2, chunk=32) for seed in range(3))
    for seed, result in enumerate(joblib.Parallel(2, backend=backend)(tasks)):
        assert (result.total == ddproj.simulate("wolf", 5, 256, seed).total).all()


def test_no_thread_outlives_its_job():
    before = set(threading.enumerate())
    sweep(jobs=4)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
    assert set(threading.enumerate()) <= before
