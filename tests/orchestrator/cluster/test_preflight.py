"""The checks of `submit` that one machine with one set of versions cannot set off."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from orchestrator.cluster.client import Cluster
from orchestrator.cluster.login import Login, collect_login
from orchestrator.cluster.package import Access
from orchestrator.cluster.preflight import check_reachable, compare_mlflow, compare_ray
from orchestrator.common.versions import all_versions
from orchestrator.tracking.client import Tracking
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
    login = Login(variables={"MLFLOW_TRACKING_TOKEN": "t"})
    access = Access(
        tracking_uri="http://me:s3cret@host", submitter_uri="", login=login, store=None, variables={}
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

    takes_tokens = False

    def do_GET(self):
        answers = {
            "/api/version": {"ray_version": all_versions()["ray"]},
            "/api/jobs/": [],
            "/api/v0/nodes": {"data": {"result": {"result": []}}},
        }
        self.send_response(401 if "Authorization" in self.headers and not self.takes_tokens else 200)
        self.end_headers()
        self.wfile.write(json.dumps(answers[self.path]).encode())


@pytest.fixture
def open_cluster(monkeypatch, tmp_path):
    """The address of a dashboard with authentication off, and a home that holds no login."""
    monkeypatch.setenv("RAY_AUTH_TOKEN", "of-another-cluster")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with HTTPServer(("127.0.0.1", 0), OpenDashboard) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("place", ["address", "netrc"])
def test_no_password_is_sent_to_a_cluster_that_has_authentication_off(open_cluster, tmp_path, place):
    if place == "netrc":
        (tmp_path / ".netrc").write_text("machine localhost login me password s3cret")
    server = (
        "http://me:s3cret@localhost:1" if place == "address" else "http://localhost:1"
    )  # It is not contacted.
    with pytest.raises(UserError, match=r"authentication off.*RAY_AUTH_MODE=token"):
        invoke("submit", "demo", "--address", open_cluster, "--tracking-uri", server)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("MLFLOW_TRACKING_AUTH", "kubernetes", "MLFLOW_TRACKING_AUTH has MLflow sign"),
        ("MLFLOW_TRACKING_AWS_SIGV4", "True", "MLFLOW_TRACKING_AWS_SIGV4 has MLflow sign"),
        ("MLFLOW_TRACKING_SERVER_CERT_PATH", ".", "SERVER_CERT_PATH names a folder"),
        (
            "MLFLOW_TRACKING_CLIENT_CERT_PATH",
            "absent.pem",
            r"Cannot read absent.pem \(MLFLOW_TRACKING_CLIENT",
        ),
        ("ECGSWARM_NODE_TRACKING_URI", "databricks", "Databricks is not supported"),
    ],
)
def test_a_login_that_cannot_travel_is_refused_by_name(open_cluster, monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(UserError, match=message):
        invoke("submit", "demo", "--address", open_cluster, "--tracking-uri", f"http://{open_cluster}")


def test_a_token_that_kubernetes_issued_to_a_user_is_refused_by_name(open_cluster, monkeypatch):
    monkeypatch.setattr(OpenDashboard, "takes_tokens", True)
    monkeypatch.setenv("RAY_AUTH_TOKEN", "eyJhbGciOiJub25lIn0.eyJzdWIiOiJtZSJ9.made-up")
    with pytest.raises(UserError, match="KubeRay's per-user tokens"):
        invoke("submit", "demo", "--address", open_cluster, "--tracking-uri", f"http://{open_cluster}")


def test_the_submitters_login_replaces_the_nodes_but_its_s3_settings_stay(monkeypatch, tmp_path):
    def become(**variables):
        monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path)} | variables)

    travelling = {
        "MLFLOW_TRACKING_TOKEN": "mine",
        "MLFLOW_WORKSPACE": "lab",
        "MLFLOW_TRACKING_INSECURE_TLS": "1",
    }
    become(**travelling, MLFLOW_S3_ENDPOINT_URL="tunnel", AWS_SECRET_ACCESS_KEY="stays here")
    login = collect_login(Tracking(tmp_path, "http://localhost:1"))
    become(
        MLFLOW_TRACKING_USERNAME="node", MLFLOW_TRACKING_PASSWORD="its own", MLFLOW_S3_ENDPOINT_URL="direct"
    )
    login.install(tmp_path)
    assert os.environ == travelling | {"HOME": str(tmp_path), "MLFLOW_S3_ENDPOINT_URL": "direct"}
