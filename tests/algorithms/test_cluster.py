"""`krige` and `simulate` on a real Dask scheduler with two worker processes."""

import shutil
import sys
import time

import numpy as np
import pytest
import samples
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.rasters.stack import read_stack
from chronokrige.core.runtime import cluster as remote
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.simulation.options import Options
from chronokrige.core.simulation.plan import plan_simulation
from chronokrige.core.simulation.request import Request
from chronokrige.core.simulation.run import run_simulation
from clusters import Cluster, closed_address
from qgis.core import QgsProcessingException
from simulations import MODELS, grid_nodes

PM10 = {
    "INPUT": samples.PM10_FORTNIGHT,
    "VALUE_FIELD": "pm10",
    "TIME_FIELD": "date",
    "INPUT_CRS": "EPSG:32632",
}
MODEL = samples.REFERENCE / "model_product_sum.json"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(running):
    running.await_workers()
    return running


def test_simulate_gives_the_local_result(run, cluster, tmp_path):
    job = {**PM10, "PIXEL_SIZE": 60_000, "REALISATIONS": 7, "BATCH_SIZE": 2, "QUANTILES": "90"}
    for name, address in (("local", None), ("remote", cluster.address)):
        mean = tmp_path / name / "mean.tif"
        log = run("simulate", **job, SCHEDULER=address, OUTPUT_FOLDER=mean.parent, OUTPUT_MEAN=mean)
    assert "workers: 2" in log.log
    files = sorted((tmp_path / "local").glob("*.tif"))
    assert len(files) == 9
    for file in files:
        assert (read_stack(file).read() == read_stack(tmp_path / "remote" / file.name).read()).all()


def test_krige_gives_the_local_result(run, cluster, tmp_path):
    job = {**PM10, "MODEL": MODEL, "PIXEL_SIZE": 6000}
    run("krige", **job, OUTPUT=tmp_path / "local.tif")
    log = run("krige", **job, OUTPUT=tmp_path / "remote.tif", SCHEDULER=cluster.address).log
    local, other = (read_stack(tmp_path / name).read() for name in ("local.tif", "remote.tif"))
    assert "workers: 2" in log and np.isfinite(local).all() and (local == other).all()


def test_a_job_is_cancelled_while_it_waits_for_a_block(cluster):
    feedback = Feedback(is_cancelled=lambda: bool(feedback.notes))
    with pytest.raises(CancelledError):
        next(remote.run_on_cluster(time.sleep, [1.0], feedback, cluster.address))


def test_an_error_in_a_block_reaches_the_user_as_it_is(cluster):
    with pytest.raises(ChronoKrigeError, match="REALISATIONS is 0"):
        list(remote.run_on_cluster(Options, [1, 0], Feedback(), cluster.address))


@pytest.mark.parametrize(
    ("has_package", "cause"), [(False, "No module named 'chronokrige'"), (True, "another version")]
)
def test_a_worker_without_this_package_is_named(run, cluster, tmp_path, has_package, cause):
    if has_package:
        shutil.copytree(samples.ROOT / "core", tmp_path / "chronokrige" / "core")
        (tmp_path / "chronokrige" / "core" / "newer.py").write_text("VERSION = 2\n")
    worker, output = cluster.add_worker(tmp_path), tmp_path / "mean.tif"
    try:
        with pytest.raises(QgsProcessingException, match=f"worker at tcp://127.0.0.1.*{cause}"):
            run("simulate", **PM10, MODEL=MODEL, OUTPUT_MEAN=output, SCHEDULER=cluster.address)
    finally:
        cluster.kill(worker)
    assert not output.exists()


def test_a_job_survives_a_killed_worker(cluster):
    request = Request(None, MODELS["product"], options=Options(24, batch_size=1))
    simulation = plan_simulation(request, grid_nodes(12, 12, 10), samples.DAYS, Feedback())

    def kill_one(number, values):
        if number == 3:
            cluster.kill(cluster.workers[0])

    result = run_simulation(simulation, Feedback(), kill_one, cluster.address)
    assert len(cluster.workers) == 1
    assert (result.by_node["mean"] == run_simulation(simulation, Feedback()).by_node["mean"]).all()


def test_a_cluster_without_workers_and_a_lost_scheduler_are_named(tmp_path, monkeypatch):
    with Cluster(tmp_path, workers=0) as cluster:
        with monkeypatch.context() as patch, pytest.raises(ChronoKrigeError, match="no workers"):
            patch.setattr(remote, "WORKER_SECONDS", 0.1)
            next(remote.run_on_cluster(abs, [1], Feedback(), cluster.address))
        cluster.client.close()
        feedback = Feedback(on_note=lambda note: cluster.scheduler.kill())
        with pytest.raises(ChronoKrigeError, match="was lost"):
            next(remote.run_on_cluster(abs, [1], feedback, cluster.address))


def test_an_unreachable_scheduler_is_named(run, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "CONNECT_SECONDS", 0.3)
    address = closed_address()
    with pytest.raises(QgsProcessingException, match=f"No Dask scheduler answers at {address}"):
        run("krige", **PM10, MODEL=MODEL, OUTPUT=tmp_path / "map.tif", SCHEDULER=address)
    assert not list(tmp_path.iterdir())


def test_a_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ChronoKrigeError, match="'distributed' is missing"):
        next(remote.run_on_cluster(abs, [1], Feedback(), closed_address()))
