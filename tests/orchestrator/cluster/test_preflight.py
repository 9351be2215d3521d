"""The checks of `submit` that one machine with one set of versions cannot set off."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from orchestrator.cluster.client import Cluster
from orchestrator.cluster.package import Access
from orchestrator.cluster.preflight import check_reachable, compare_mlflow, compare_ray
from orchestrator.common.versions import all_versions
from tests.orchestrator.support import invoke
from workers.errors import UserError

ELSEWHERE = ["127.0.0.1", "203.0.113.7"]  # only compared, never contacted


@pytest.mark.parametrize(
    "uri",
    ["http://localhost:5000", "http://[::1]:5000/x", "mongodb://me:pw@db.example,127.0.0.1:27017/db?w=1"],
)
def test_a_loopback_address_is_refused_if_a_node_is_another_machine(uri):
    check_reachable(uri, "store", ["127.0.0.1"])
    with pytest.raises(UserError, match=r"203\.0\.113\.7.*--node-store"):
        check_reachable(uri, "store", ELSEWHERE)
    check_reachable("mongodb://localhost:pw@db.example/db", "store", ELSEWHERE)


def test_ray_must_be_the_same_release():
    compare_ray("2.61.1", "2.61.0")
    with pytest.raises(UserError, match=r"runs Ray 2\.6\.1, but ecgswarm here uses Ray 2\.61\.0"):
        compare_ray("2.6.1", "2.61.0")


def test_mlflow_must_not_be_a_major_release_behind():
    compare_mlflow("3.1.0", "3.18.2")
    compare_mlflow("<html>Log in</html>", "3.18.2")
    with pytest.raises(UserError, match=r"runs MLflow 2\.22\.0"):
        compare_mlflow("2.22.0", "3.18.2")


def test_only_the_clusters_token_opens_the_secrets():
    access = Access(
        tracking_uri="http://me:s3cret@host", store=None, variables={"MLFLOW_TRACKING_TOKEN": "t"}
    )
    sealed = access.seal("right")
    assert Access.unseal(sealed, "right") == access
    with pytest.raises(UserError, match="another token"):
        Access.unseal(sealed, "wrong")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("head", "http://head:8265"),
        ("head:9000", "http://head:9000"),
        ("http://[::1]:8265/", "http://[::1]:8265"),
        ("https://ray.example/team/", "https://ray.example/team"),
    ],
)
def test_addresses_as_people_type_them(typed, meant):
    assert Cluster(typed).address == meant


@pytest.mark.parametrize("typed", ["auto", "ray://head:10001", "http://", "head:port"])
def test_other_addresses_are_refused(typed):
    with pytest.raises(UserError, match="the address of Ray's dashboard"):
        Cluster(typed)


class OpenDashboard(BaseHTTPRequestHandler):
    """Answers as Ray does with authentication off: it refuses any request that carries a token."""

    def do_GET(self):
        answers = {
            "/api/version": {"ray_version": all_versions()["ray"]},
            "/api/jobs/": [],
            "/api/v0/nodes": {"data": {"result": {"result": []}}},
        }
        self.send_response(401 if "Authorization" in self.headers else 200)
        self.end_headers()
        self.wfile.write(json.dumps(answers[self.path]).encode())


def test_no_password_is_sent_to_a_cluster_that_has_authentication_off(monkeypatch, tmp_path):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "of-another-cluster")
    with HTTPServer(("127.0.0.1", 0), OpenDashboard) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        place = f"127.0.0.1:{server.server_port}"
        arguments = ["--address", place, "--tracking-uri", f"http://me:s3cret@{place}", "--home", tmp_path]
        try:
            with pytest.raises(UserError, match=r"authentication off.*RAY_AUTH_MODE=token"):
                invoke("submit", "demo", *arguments)
        finally:
            server.shutdown()
