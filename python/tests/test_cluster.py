"""`Cluster`, with standing sites that are processes of their own."""

import json
import logging
import os
import re
import signal
import threading
import time
from pathlib import Path

import pytest
import quorate
from quorate import Cluster

LOGISTIC = {"target": "ill", "loss": "logistic"}
NAMES = ["a", "b", "c"]


@pytest.fixture
def site(start, tmp_path, patients):
    """Starts the standing site of this name, which has a third of the patients."""
    for k, name in enumerate(NAMES):
        patients[200 * k : 200 * (k + 1)].to_csv(tmp_path / f"{name}.csv", index=False)

    def site(cluster, name, *options, data=None):
        own = ["--master", cluster.address, "--data", data or f"{name}.csv", "--serve"]
        return start("quorate-worker", *own, "--threads", 1, *options, cwd=tmp_path)

    return site


def eventually(check):
    deadline = time.monotonic() + 120
    while not check():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_jobs_of_every_shape_share_one_connection(site, start, tmp_path, patients, assert_pooled):
    assert start("quorate", "certs", "tls", *NAMES, cwd=tmp_path).wait(60) == 0
    with Cluster(listen="127.0.0.1:0", workers=3, tls=tmp_path / "tls") as sites:
        for name in NAMES:
            site(sites, name, "--tls", "tls", "--audit", f"{name}.log", "--out", name)
        for options in [{}, {"secure_sum": True}, {"graph": "ring"}, {"min_arrivals": 2}]:
            assert_pooled(sites.fit(**LOGISTIC, **options), patients)
        assert_pooled(sites.fit(**LOGISTIC, sites=["a", "b"], name="two"), patients[:400])
        assert sites.pca(drop="ill", standardize=True).rows == 600
        cold = sites.fit(**LOGISTIC)
        assert sites.fit(**LOGISTIC, warm=True).rounds < cold.rounds
    lines = [json.loads(line) for line in (tmp_path / "c.log").read_text().splitlines()]
    last_job = max(k for k, line in enumerate(lines) if "job" in line)
    assert [line["kind"] for line in lines[:last_job]].count("hello") == 1
    assert [line["name"] for line in lines if "job" in line] == ["fit"] * 4 + ["pca", "fit", "fit"]
    assert (tmp_path / "a" / "000005-two" / "result.json").exists()
    with pytest.raises(quorate.UsageError, match="closed"):
        sites.fit(**LOGISTIC)


def test_one_error_has_every_refusal_and_the_next_job_runs(site, tmp_path, patients, assert_pooled):
    (tmp_path / "policy.toml").write_text("format = 1\nverbs = ['fit']")
    with Cluster("127.0.0.1:0", sites=NAMES) as sites:
        for name in "ac":
            site(sites, name, "--policy", "policy.toml")
        site(sites, "b")
        for _ in range(2):
            with pytest.raises(quorate.RunError, match=r"(?s)a: .*`verbs`.*same holds for c"):
                sites.pca()
            assert_pooled(sites.fit(**LOGISTIC), patients)
        for options, message in [
            ({"sites": ["a", "d"]}, "no site is named d"),
            ({"tls": "tls"}, "Give it to Cluster"),
            ({"name": "../up"}, "cannot name a folder"),
            ({"l3": 1}, "--l3"),
        ]:
            with pytest.raises(quorate.UsageError, match=message):
                sites.fit(**LOGISTIC, **options)
        (tmp_path / "jobs.toml").write_text("verb = 'fit'\n[[jobs]]\nname = 'one'")
        assert_pooled(sites.run(tmp_path / "jobs.toml", **LOGISTIC)["one"], patients)


def test_a_site_that_is_away_costs_only_the_jobs_meanwhile(site, tmp_path, patients, assert_pooled):
    with Cluster("127.0.0.1:0", 3) as sites:
        *_, last = (site(sites, name) for name in NAMES)
        assert_pooled(sites.fit(**LOGISTIC, graph="ring"), patients)
        last.kill()
        patients[400:550].to_csv(tmp_path / "c.csv", index=False)
        last = site(sites, "c")
        assert_pooled(sites.fit(**LOGISTIC), patients[:550])
        assert_pooled(sites.fit(**LOGISTIC, graph="ring"), patients[:550])

        last.kill()
        last.wait()
        with pytest.raises(quorate.RunError, match="worker c: no connection"):
            sites.fit(**LOGISTIC, time_limit=0.5)
        assert_pooled(sites.fit(**LOGISTIC, sites="a,b", graph="path"), patients[:400])
        assert "joined" in site(sites, "c").stderr.readline()
        assert_pooled(sites.fit(**LOGISTIC, graph="ring"), patients[:550])


def test_ctrl_c_ends_the_job_and_keeps_the_cluster(site, tmp_path, patients, assert_pooled, caplog):
    caplog.set_level(logging.INFO, "quorate")
    log = tmp_path / "log"

    def interrupt():
        eventually(lambda: log.exists() and log.read_text().count('"reply"') > 20)
        os.kill(os.getpid(), signal.SIGINT)

    with Cluster("127.0.0.1:0", 2) as sites:
        site(sites, "a", "--audit", log)
        site(sites, "b")
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            sites.fit(**LOGISTIC, rho=1e12, max_rounds=10**15)
        assert_pooled(sites.fit(**LOGISTIC), patients[:400])
    assert "restarted" not in caplog.text


def test_homes_plan_again_from_their_own_last_plans(site, start, tmp_path):
    assert start("quorate", "example", "batteries", cwd=tmp_path).wait(120) == 0
    models, homes = tmp_path / "quorate-example-batteries", ["ash", "elm", "oak"]
    with Cluster("127.0.0.1:0", sites=homes) as sites:
        for home in homes:
            (tmp_path / f"{home}.lp").write_bytes((models / "noon" / f"{home}.lp").read_bytes())
            site(sites, home, "--disclose", "structure", data=f"{home}.lp")
        sites.solve(share="limit_*")
        for home in homes:
            (tmp_path / f"{home}.lp").write_bytes((models / "later" / f"{home}.lp").read_bytes())
        warm = sites.solve(share="limit_*", warm=True, time_limit=600)
        cold = sites.solve(share="limit_*")
    alone = quorate.solve([models / "later" / f"{home}.lp" for home in homes], share="limit_*")
    assert (cold.objective, cold.rounds) == (alone.objective, alone.rounds)
    assert warm.objective == pytest.approx(alone.objective, rel=1e-5)
    assert warm.rounds < cold.rounds


def test_the_guides_python_runs(site, start, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "guide" / "standing-sites.md").read_text()
    study, loop = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    (tmp_path / "paper.toml").write_text(re.search(r"# paper.toml.*?(?=```)", page, re.DOTALL)[0])
    hospitals = ["east", "north", "south", "west"]
    for command in (
        ["example", "hospitals"],
        ["example", "batteries"],
        ["certs", "tls", *hospitals],
    ):
        assert start("quorate", *command, cwd=tmp_path).wait(120) == 0
    monkeypatch.chdir(tmp_path)

    def with_hospitals(listen, **options):
        cluster = Cluster("127.0.0.1:0", **options)
        for name in hospitals:
            site(cluster, name, "--tls", "tls", data=f"quorate-example-hospitals/{name}.csv")
        return cluster

    monkeypatch.setattr(quorate, "Cluster", with_hospitals, raising=False)
    names = {}
    exec(study + loop, names)  # noqa: S102
    assert names["table"].rows == names["model"].rows == 1100
    assert [result.solved for result in names["paper"].values()] == [True] * 6
    with Cluster("127.0.0.1:0", 3) as homes:
        for model in tmp_path.glob("quorate-example-batteries/noon/*.lp"):
            site(homes, model.stem, "--disclose", "structure", data=model)
        assert names["plan_again"](homes) and names["plan_again"](homes)
