"""What can be checked before a job is handed in."""

import ipaddress
import re
from contextlib import suppress
from urllib.parse import urlsplit

import psutil
from packaging.version import InvalidVersion, Version

from orchestrator.cluster.client import Cluster
from orchestrator.common.console import warn
from orchestrator.common.versions import all_versions
from orchestrator.execution.resume import continue_plan, refuse_changes
from orchestrator.spec.plan import Plan
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.experiments import find_experiments
from orchestrator.tracking.failures import TrackingError
from orchestrator.tracking.reader import find_parent, load_results
from workers.errors import UserError
from workers.tasks import load_task
from workers.tasks.interface import Settings

_SERVER = "Give an MLflow server with --tracking-uri http://HOST:5000 or MLFLOW_TRACKING_URI."


def require_server(tracking: Tracking) -> None:
    if not tracking.is_server:
        place = "Without a server," if tracking.is_default else f"{tracking.shown_uri} is not a server, so"
        raise UserError(f"{place} the results would be stranded on a node's disk. {_SERVER}")


def check_ray(cluster: Cluster, name: str) -> None:
    compare_ray(cluster.ray_version(), all_versions()["ray"])
    if cluster.has_personal_token:
        raise UserError(
            "KubeRay's per-user tokens (Kubernetes token authentication) are not supported: a job's secrets "
            "are sealed with the token, and the nodes do not have yours. Set RAY_AUTH_TOKEN to the "
            "cluster's shared token, as infra/kuberay.yaml sets one up."
        )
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
    experiment = next(iter([*find_experiments(tracking, name), *newest]), None)
    compare_mlflow(_ask_version(tracking), all_versions()["mlflow"])
    if experiment and urlsplit(experiment.artifact_location).scheme in ("", "file"):
        raise UserError(
            f"{tracking.shown_uri} has its clients write artifacts to their own disks (the experiment "
            f"'{experiment.name}' to {experiment.artifact_location}), so they would be stranded on a node. "
            "Use a server that runs with --serve-artifacts, as `mlflow server` does by default."
        )


def _ask_version(tracking: Tracking) -> str:
    """Ask with MLflow's own login and certificates. The answer is empty if a proxy hides that page."""
    with suppress(TrackingError), tracking.reaching():
        from mlflow.utils.credentials import get_default_host_creds
        from mlflow.utils.rest_utils import http_request

        answer = http_request(get_default_host_creds(tracking.uri), "/version", "GET")
        return str(answer.text.strip()) if answer.ok else ""
    return ""


def check_earlier(tracking: Tracking, plan: Plan, resume: bool) -> Plan:
    """Refuse a changed sweep under an old name, and return the plan as the job will continue it.

    Changed data shows only once the job has prepared it.
    """
    if find_parent(tracking, plan.name) is None:
        return plan
    earlier = load_results(tracking, plan.name).sweep
    plan = continue_plan(plan, earlier, resume)
    settings = build_first_settings(plan).model_dump(mode="json")
    refuse_changes(earlier, earlier.model_copy(update={"plan": plan, "settings": settings}))
    return plan


def build_first_settings(plan: Plan) -> Settings:
    return build_settings(load_task(plan.task), plan.defaults | plan.cells[0] | plan.repeats[0])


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


def warn_of_store_files(uri: str) -> None:
    if options := re.findall(r"[?&;](tls\w+File)=", uri, re.IGNORECASE):
        warn(
            f"--store names files ({', '.join(options)}) that do not travel with the job. Every node needs "
            "them at the same path; otherwise give the nodes' paths in --node-store."
        )


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified
