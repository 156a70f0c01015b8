"""On a real cluster of three worker processes."""

import os
import signal
import socket
import ssl
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import dask.dataframe as dd
import numpy as np
import psutil
import pytest
import quorate
from distributed import Client, LocalCluster, Security, Worker, wait
from quorate._running import settings
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

LOGISTIC = {"target": "ill", "loss": "logistic"}
ENDLESS = {"rho": 1e12, "max_rounds": 10**15}


@pytest.fixture(scope="module")
def cluster():
    own = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=3, **own) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(3, timeout=60)
    yield cluster
    assert not any(running(cluster).values())


def running(client):
    """How many of Quorate's nodes each Dask worker has."""

    def count():
        from quorate import _dask_nodes

        return sum(len(nodes.runs) for nodes in _dask_nodes._RUNNING.values())

    return client.run(count)


def await_nodes(client, count):
    deadline = time.monotonic() + 60
    while sum((found := running(client)).values()) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def kill(client, address):
    os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)


def scattered(client, parts, holders=(0, 1, 2)):
    """A frame whose partitions lie where the test says, and cannot be computed again."""
    workers = sorted(client.nthreads())
    places = [workers[holders[k % len(holders)]] for k in range(len(parts))]
    futures = [
        client.scatter(p, workers=[w], hash=False) for p, w in zip(parts, places, strict=True)
    ]
    frame = dd.from_delayed(futures, meta=parts[0][:0], verify_meta=False).persist()
    wait(frame)
    return frame


def test_rows_stay_put_and_the_scheduler_runs_no_task(client, patients, assert_pooled):
    frame = scattered(client, [patients[k : k + 100] for k in range(0, 600, 100)])

    def activity(dask_worker):
        return dask_worker.transfer_outgoing_count_total, dask_worker.state.executed_count

    before = client.run(activity)
    result = quorate.dask.fit(client, frame, **LOGISTIC)
    assert_pooled(result, patients)
    assert (result.workers, client.run(activity)) == (3, before)
    assert result.trace["objective"][-1] == result.objective


@pytest.mark.parametrize("options", [{"graph": "ring"}, {"secure_sum": True}, {"method": "cadmm"}])
def test_other_shapes_work(options, client, patients, assert_pooled):
    frame = scattered(client, [patients[k : k + 200] for k in range(0, 600, 200)])
    assert_pooled(quorate.dask.fit(client, frame, **LOGISTIC, **options), patients)


def test_empty_partitions_and_idle_workers_change_nothing(client, patients, assert_pooled):
    empty = patients[:0].astype(object)
    frame = scattered(client, [patients[:300], empty, empty, patients[300:]], (0, 1, 0, 0))
    with pytest.warns(quorate.QuorateWarning, match="dask-2 has no usable rows"):
        result = quorate.dask.fit(client, frame, **LOGISTIC)
    assert_pooled(result, patients)
    assert result.workers == 2


def test_a_partition_with_copies_counts_once(client, patients, assert_pooled):
    frame = dd.from_pandas(patients, npartitions=5).persist()
    wait(frame)
    client.amm.stop()
    client.replicate(frame)
    assert_pooled(quorate.dask.fit(client, frame, **LOGISTIC), patients)
    client.amm.start()


def test_errors_come_back_typed(client, patients):
    frame = scattered(client, [patients[:300], patients[300:].assign(dose=np.inf)])
    with pytest.raises(quorate.RunError, match=r"(?s)dask-2.*\(dose\).*Dask worker at tcp"):
        quorate.dask.fit(client, frame, **LOGISTIC)
    with pytest.raises(quorate.UsageError, match="--l3"):
        quorate.dask.fit(client, frame, l3=1, **LOGISTIC)
    with pytest.raises(ZeroDivisionError):
        broken = frame.map_partitions(lambda _: 1 / 0, meta=frame._meta)
        quorate.dask.fit(client, broken, **LOGISTIC)


def test_an_estimator_in_a_pipeline_fits_on_the_cluster(client, patients):
    X, y = patients[["age", "income", "dose"]], patients.ill.map({0: "well", 1: "ill"})
    pipeline = make_pipeline(FunctionTransformer(np.sqrt), quorate.Classifier(l1=0.01))
    expected = pipeline.fit(X, y).predict_proba(X), pipeline.predict(X)
    pipeline.fit(dd.from_pandas(X, npartitions=6), dd.from_pandas(y, npartitions=6))
    assert pipeline[-1].result_.usage[0]["name"] == "dask-1"
    np.testing.assert_allclose(pipeline.predict_proba(X), expected[0], atol=1e-6)
    assert (pipeline.predict(dd.from_pandas(X, npartitions=2)) == expected[1]).all()

    arrays = X.to_numpy(), patients.ill.to_numpy()
    model = quorate.Regressor().fit(*(da.from_array(array, chunks=100) for array in arrays))
    np.testing.assert_allclose(model.coef_, quorate.Regressor().fit(*arrays).coef_, rtol=1e-7)


@pytest.mark.parametrize("classes", [["no", "yes"], [3, 5, 9]])
def test_sparse_chunks_give_the_model_of_the_whole_matrix(classes, client):
    rng = np.random.default_rng(2)
    X = sparse.random_array((900, 40), density=0.2, format="csr", rng=rng)
    scores = X @ rng.normal(0, 2, (40, len(classes))) + rng.gumbel(size=(900, len(classes)))
    y = np.array(classes)[scores.argmax(1)]
    chunks = da.from_array(sparse.csr_matrix(X), ((400, 0, 300, 200), (25, 15)), asarray=False)
    whole = quorate.Classifier(l1=0.003).fit(X, y)
    model = quorate.Classifier(l1=0.003).fit(chunks, da.from_array(y, 250))
    assert list(model.classes_) == classes
    assert 0 < np.count_nonzero(model.coef_) < model.coef_.size
    np.testing.assert_allclose(model.predict_proba(chunks), whole.predict_proba(X), atol=1e-5)
    assert model.score(chunks, y) == whole.score(X, y)


def test_a_pair_is_fitted_if_its_partitions_match(client, patients, assert_pooled):
    frame = dd.from_pandas(patients, npartitions=4)
    X = frame.drop(columns="ill")
    assert_pooled(quorate.dask.fit(client, (X, frame.ill), loss="logistic"), patients)
    for y, message in [
        (patients.ill, "both be on Dask"),
        (frame.ill.repartition(npartitions=2), "X has 4 partitions, but y has 2"),
        (frame.ill[frame.age > 30], "a partition of X has 150 rows"),
    ]:
        with pytest.raises(quorate.UsageError, match=message):
            quorate.dask.fit(client, (X, y), loss="logistic")


def test_ctrl_c_stops_the_nodes(client, patients):
    frame = scattered(client, [patients[:300], patients[300:]])

    def interrupt():
        await_nodes(client, 3)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        quorate.dask.fit(client, frame, **LOGISTIC, **ENDLESS)
    for pid in client.run(os.getpid).values():
        assert psutil.Process(pid).cpu_percent(0.3) < 25


@pytest.mark.parametrize("nodes", [1, 2], ids=["a worker's", "the master's"])
def test_a_lost_dask_worker_is_made_good(nodes, client, patients, assert_pooled, monkeypatch):
    # The first attempt cannot end before it is struck.
    attempts = iter([ENDLESS | LOGISTIC, LOGISTIC, LOGISTIC])
    monkeypatch.setattr(quorate.dask, "settings", lambda _: settings(next(attempts)))
    with ThreadPoolExecutor() as pool:
        fit = pool.submit(quorate.dask.fit, client, dd.from_pandas(patients, npartitions=12))
        found = await_nodes(client, 4)
        kill(client, next(address for address, count in found.items() if count == nodes))
        assert_pooled(fit.result(120), patients)


@pytest.mark.parametrize(("retries", "message"), [(0, "no retries"), (2, "cannot compute it")])
def test_a_loss_that_cannot_be_made_good_is_an_error(retries, message, client, patients):
    frame = scattered(client, [patients[:300], patients[300:]])
    with ThreadPoolExecutor() as pool:
        fit = pool.submit(quorate.dask.fit, client, frame, retries=retries, **LOGISTIC, **ENDLESS)
        kill(client, next(w for w, count in await_nodes(client, 3).items() if count == 1))
        with pytest.raises(quorate.WorkerLostError, match=message):
            fit.result(120)


def test_links_are_encrypted_and_reach_a_worker_at_its_advertised_address(
    patients, assert_pooled, tmp_path, monkeypatch
):
    key, certificate = str(tmp_path / "key"), str(tmp_path / "certificate")
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=dask"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    files = {
        f"tls_{role}_{kind}": file
        for role in ("client", "scheduler", "worker")
        for kind, file in (("key", key), ("cert", certificate))
    }
    security = Security(require_encryption=True, tls_ca_file=certificate, **files)
    own = {"security": security, "host": "127.0.0.1", "protocol": "tls", "dashboard_address": None}
    with LocalCluster(n_workers=0, **own) as cluster, Client(cluster, security=security) as client:

        async def behind_nat(host):
            with socket.create_server(("", 0)) as probe:
                port = probe.getsockname()[1]
            own = {"host": "0.0.0.0", "port": port, "contact_address": f"tls://{host}:{port}"}
            own |= {"protocol": "tls", "security": security, "nthreads": 1, "dashboard": False}
            return await Worker(cluster.scheduler_address, **own)

        workers = [cluster.sync(behind_nat, host) for host in ("127.0.8.1", "127.0.8.2")]
        frame = scattered(client, [patients[:300], patients[300:]], (0, 1))
        asked, serve = [], quorate._native.serve

        def watched(options, *rest):
            """Notes what a worker is told, and what the master answers to TLS with no certificate."""
            own = {name: value[0] for name, value in options}
            host, port = own["master"].split(":")
            plain = socket.create_connection((host, int(port)))
            with plain, pytest.raises(ssl.SSLCertVerificationError):
                ssl.create_default_context().wrap_socket(plain, server_hostname=host)
            asked.append((host, own["listen"], own["advertise"]))
            return serve(options, *rest)

        monkeypatch.setattr(quorate._native, "serve", watched)
        assert_pooled(quorate.dask.fit(client, frame, **LOGISTIC, graph="ring"), patients)
        assert sorted(asked) == [("127.0.8.1", "0.0.0.0:0", f"127.0.8.{k}:0") for k in (1, 2)]
        for worker in workers:
            cluster.sync(worker.close)
