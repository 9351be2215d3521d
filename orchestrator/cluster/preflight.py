"""What can be checked before a job is handed in."""

import ipaddress
import re
from contextlib import suppress
from urllib.parse import urlsplit

import psutil
import requests
from packaging.version import InvalidVersion, Version

from orchestrator.cluster.client import Cluster
from orchestrator.common.versions import all_versions
from orchestrator.execution.resume import refuse_changes
from orchestrator.spec.plan import Plan
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import find_parent, load_results
from workers.errors import UserError
from workers.tasks.interface import Settings

_SERVER = "Give an MLflow server with --tracking-uri http://HOST:5000 or MLFLOW_TRACKING_URI."


def require_server(tracking: Tracking) -> None:
    if not tracking.is_server:
        place = "Without a server," if tracking.is_default else f"{tracking.shown_uri} is not a server, so"
        raise UserError(f"{place} the results would be stranded on a node's disk. {_SERVER}")


def check_ray(cluster: Cluster, name: str) -> None:
    compare_ray(cluster.ray_version(), all_versions()["ray"])
    for job in cluster.list_jobs():
        if job.name == name and job.is_live:
            raise UserError(
                f"The sweep '{name}' is {job.status} as the job {job.id}. "
                "Wait for it, stop it, or choose another --name."
            )


def compare_ray(theirs: str, ours: str) -> None:
    if theirs.split(".")[:2] != ours.split(".")[:2]:
        raise UserError(
            f"The cluster runs Ray {theirs}, but ecgswarm here uses Ray {ours}. "
            "Install the same release on every node."
        )


def compare_mlflow(theirs: str, ours: str) -> None:
    with suppress(InvalidVersion):  # A proxy may have answered with its login page.
        if Version(theirs).major < Version(ours).major:
            raise UserError(
                f"The server runs MLflow {theirs}, but ecgswarm here uses MLflow {ours}. Upgrade the server."
            )


def check_tracking(tracking: Tracking, name: str) -> None:
    """The server answers, is recent enough, and keeps artifacts where every machine can reach them."""
    with tracking.reaching() as client:
        # The newest experiment shows where the server will put the artifacts of another.
        newest = client.search_experiments(max_results=1, order_by=["creation_time DESC"])
        experiment = client.get_experiment_by_name(name) or next(iter(newest), None)
    with suppress(requests.RequestException):
        answer = requests.get(f"{tracking.uri.rstrip('/')}/version", timeout=10)
        answer.raise_for_status()
        compare_mlflow(answer.text.strip(), all_versions()["mlflow"])
    if experiment and urlsplit(experiment.artifact_location).scheme in ("", "file"):
        raise UserError(
            f"{tracking.shown_uri} has its clients write artifacts to their own disks (the experiment "
            f"'{experiment.name}' to {experiment.artifact_location}), so they would be stranded on a node. "
            "Use a server that runs with --serve-artifacts, as `mlflow server` does by default."
        )


def check_earlier(tracking: Tracking, plan: Plan, first: Settings) -> None:
    """Refuse a changed sweep under an old name. Changed data shows once the job has prepared it."""
    if find_parent(tracking, plan.name) is not None:
        earlier = load_results(tracking, plan.name).sweep
        changes = {"plan": plan, "settings": first.model_dump(mode="json")}
        refuse_changes(earlier, earlier.model_copy(update=changes))


def check_reachable(uri: str, option: str, nodes: list[str]) -> None:
    """Refuse a loopback address if a node is another machine, where it would name that node."""
    hosts = re.split("[/?]", uri.partition("://")[2])[0].rpartition("@")[2].split(",")
    local = {address.address for addresses in psutil.net_if_addrs().values() for address in addresses}
    others = [node for node in nodes if node not in local and not _is_loopback(node)]
    if others and any(_is_loopback(urlsplit(f"//{host}").hostname or "") for host in hosts):
        raise UserError(
            f"--{option} names this machine by a loopback address, which the node {others[0]} would take "
            f"for itself. Give an address that the nodes reach, or add theirs with --node-{option}."
        )


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified
