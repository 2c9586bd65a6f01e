"""Jobs on Dask, whose workers die and join."""

import signal

import pytest
from dask_cluster import running_cluster
from result_files import LONG_SWEEP, assert_same_file, done, flip, wait_for_progress

import ddproj


@pytest.fixture
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.mark.slow
def test_workers_may_die_and_join(cluster, cli, tmp_path):
    line, path = LONG_SWEEP.replace("20000", "40000"), tmp_path / "r.h5"
    first = cluster.worker()
    process = cli.start(f"{line} -o r.h5 --scheduler {cluster.address}")
    wait_for_progress(process, path)
    first.kill()
    assert not done(path).all()
    cluster.worker()
    cluster.worker()
    _, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    cli(f"{line} -o local.h5")
    assert_same_file(path, tmp_path / "local.h5")


def test_a_client_in_python_needs_no_shared_files(cluster, tmp_path, monkeypatch):
    cluster.worker()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.csv").write_text("0,3\n0.5,0.2\n")
    model = ddproj.matrix_model("A.csv", D="exp(e - N / 50)", noise={"e": "normal(0, 0.1)"})
    remote, local = (ddproj.simulate(model, 20, 3000, seed=1, client=client) for client in (cluster.client, None))
    assert remote.to_xarray().identical(local.to_xarray())


@pytest.mark.slow
def test_a_lost_scheduler_leaves_a_file_that_resumes(cluster, cli, tmp_path):
    line = LONG_SWEEP.replace("20000", "40000")
    cluster.worker()
    process = cli.start(f"{line} -o r.h5 --scheduler {cluster.address}")
    wait_for_progress(process, tmp_path / "r.h5")
    cluster.client.close()
    cluster.scheduler.kill()
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "the cluster failed" in errors
    assert "resume" in errors
    assert "resuming" in cli(f"{line} -o r.h5").stderr
    assert ddproj.read(tmp_path / "r.h5").complete


ENDLESS_CHUNK = "sweep wolf --vary K=800,900 --steps 4e9 --keep 1 --seed 1"


@pytest.mark.slow
def test_workers_stop_when_their_client_does(cluster, cli):
    cluster.worker()
    for stop in (signal.SIGINT, signal.SIGKILL):
        process = cli.start(f"{ENDLESS_CHUNK} --scheduler {cluster.address}")
        cluster.wait_until(is_busy=True)
        process.send_signal(stop)
        process.communicate(timeout=60)
        cluster.wait_until(is_busy=False)


@pytest.mark.slow
def test_a_task_outlives_the_workers_that_die_on_it(cluster, cli):
    process = cli.start(f"{ENDLESS_CHUNK} --scheduler {cluster.address}")
    try:
        for _ in range(5):  # the scheduler gives up at the fourth
            worker = cluster.worker()
            cluster.wait_until(is_busy=True)
            worker.kill()
            cluster.wait_until(is_busy=False)
            assert process.poll() is None
    finally:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_workers_of_another_processor_are_noticed(cluster, cli, tmp_path):
    line = "sweep deer --vary m=2:4:64 --steps 5 --chunk 16 -o r.h5"
    cli(line)
    flip(tmp_path / "r.h5", "total")
    cluster.worker(NUMBA_CPU_NAME="generic")
    assert "1 by processor generic" in cli(f"{line} --scheduler {cluster.address}").stderr
