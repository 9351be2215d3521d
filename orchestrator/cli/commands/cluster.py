"""`submit`, `status`, `logs` and `stop`."""

import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, note, print_json, say
from orchestrator.common.defaults import DEFAULT_HOME
from workers.errors import UserError

if TYPE_CHECKING:
    from orchestrator.cluster.client import Cluster, Job

_LAST_ADDRESS = "last_cluster.txt"  # This file lies in the home.

Address = Annotated[
    str | None,
    typer.Option(
        "--address",
        envvar="RAY_API_SERVER_ADDRESS",
        metavar="URL",
        help="Ray's dashboard, such as http://127.0.0.1:8265. Default: that of the last submit.",
    ),
]
JobName = Annotated[str | None, typer.Argument(metavar="JOB", help="A job's id, or its sweep's name.")]


def register(app: typer.Typer) -> None:
    for command in (submit, status, logs, stop):
        app.command()(command)


@options.expand_groups
def submit(
    chosen: options.PlanOptions,
    shared: options.SweepOptions,
    address: Address = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job, and print its results.")] = False,
    node_store: Annotated[
        str | None,
        typer.Option(envvar="ECGSWARM_NODE_STORE", metavar="URI", help="--store as the nodes reach it."),
    ] = None,
    node_tracking_uri: Annotated[
        str | None,
        typer.Option(
            envvar="ECGSWARM_NODE_TRACKING_URI", metavar="URI", help="--tracking-uri as the nodes reach it."
        ),
    ] = None,
) -> None:
    """Run a sweep as a job on a Ray cluster. The job outlives this terminal."""
    from orchestrator.cluster.submit import Addresses, submit_plan
    from orchestrator.report.text import format_next, summarise_results
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.reader import load_results
    from workers.files import write_atomically

    plan = chosen.load_plan(shared.trials, shared.name)
    cluster = _open_cluster(address, shared.home)
    tracking = Tracking(shared.home, shared.tracking_uri, shared.verbose)
    addresses = Addresses(tracking, shared.store, node_tracking_uri, node_store)
    job = submit_plan(plan, cluster, addresses, shared.resume, shared.patience, shared.verbose)
    # Remembering the address is only a convenience, so a failure to write it is ignored.
    with suppress(UserError), write_atomically(tracking.home / _LAST_ADDRESS) as file:
        file.write(cluster.address.encode())
    note(f"Submitted '{plan.name}' to {cluster.address} as the job {job.id}")
    if not wait:
        print_json(_summarise(cluster, job)) if shared.as_json else say(job.id)
        note(f"`ecgswarm status`, `logs --follow` and `stop` take that id. Results go to {job.tracking_uri}")
        return
    job = _follow(cluster, job, shared.as_json)
    if job.status != "succeeded":
        raise UserError(f"The job {job.id} {_explain_end(cluster, job)}")
    results = load_results(tracking, plan.name)
    if shared.as_json:
        print_json(_summarise(cluster, job) | summarise_results(results, results.outcome(results.best)))
    else:
        say(f"\n{format_next(plan.name, tracking, shared.store)}")


def status(
    job: JobName = None,
    address: Address = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
) -> None:
    """Show how far a job is. Without JOB, list the cluster's jobs."""
    cluster = _open_cluster(address, home)
    if job is None:
        jobs = cluster.list_jobs()
        if as_json:
            print_json({"jobs": [_summarise(cluster, found) for found in jobs]})
        else:
            rows = [(found.id, found.name, found.status, *_format_times(found)) for found in jobs]
            header = ("job", "sweep", "status", "started", "took")
            say(
                format_table(rows, header, indent="")
                if rows
                else f"{cluster.address} has no job of ecgswarm."
            )
        return
    found = cluster.find_job(job)
    log = cluster.read_log(found)
    counts = re.findall(r"^Trials (\d+)/(\d+)", log, re.MULTILINE)
    done, planned = map(int, counts[-1]) if counts else (None, None)
    cause = _find_cause(found, log) if found.status == "failed" else None
    if as_json:
        print_json(_summarise(cluster, found) | {"trials": done, "planned": planned, "cause": cause})
        return
    facts = {
        "job": found.id,
        "sweep": found.name,
        "status": found.status,
        **dict(zip(("started", "took"), _format_times(found), strict=True)),
        "trials": planned and f"{done} of {planned}",
        "results": found.tracking_uri,
        "cause": cause,
    }
    say(format_table((fact for fact in facts.items() if fact[1]), indent=""))


def logs(
    job: JobName = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until the job ends.")] = False,
    address: Address = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
) -> None:
    """Print a job's log. Without JOB, the newest job's."""
    cluster = _open_cluster(address, home)
    found = cluster.find_job(job)
    if follow:
        found = _follow(cluster, found, as_json)
    if as_json:
        print_json(_summarise(cluster, found) | {"log": cluster.read_log(found)})
    elif not follow:
        say(cluster.read_log(found).rstrip("\n"))


def stop(
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job's id, or its sweep's name.")],
    address: Address = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
) -> None:
    """Stop a job. The trials that have ended are kept."""
    cluster = _open_cluster(address, home)
    found = before = cluster.find_job(job)
    if before.is_live:
        note(f"Stopping {before.id}")
        cluster.stop(before)
        found = cluster.follow(before)
    if as_json:
        print_json(_summarise(cluster, found))
    elif before.is_live and found.status == "stopped":
        say(f"The job {found.id} {_explain_end(cluster, found)}")
    else:
        say(f"The job {found.id} had already ended: it {found.status}.")


def _open_cluster(address: str | None, home: Path) -> "Cluster":
    from orchestrator.cluster.client import Cluster

    if not address and os.environ.get("RAY_ADDRESS", "").startswith(("http://", "https://")):
        address = os.environ["RAY_ADDRESS"]
    with suppress(OSError):
        address = address or (home.expanduser() / _LAST_ADDRESS).read_text(errors="replace")
    if not address:
        raise UserError("Name the cluster: give --address http://HOST:8265, the address of Ray's dashboard.")
    return Cluster(address)


def _follow(cluster: "Cluster", job: "Job", as_json: bool) -> "Job":
    try:
        return cluster.follow(job, note if as_json else say)
    except KeyboardInterrupt:
        note(f"The job goes on. To end it: ecgswarm stop {job.id} --address {cluster.address}")
        raise


def _explain_end(cluster: "Cluster", job: "Job") -> str:
    if job.status == "stopped":
        return "was stopped. To go on, submit the sweep again with --resume."
    return f"failed. {_find_cause(job, cluster.read_log(job))}"


def _find_cause(job: "Job", log: str) -> str:
    """The driver's own last word, or else Ray's."""
    _, found, error = log.rpartition("\nError: ")
    return error.strip() if found else job.message.strip().rpartition("\n")[2]


def _summarise(cluster: "Cluster", job: "Job") -> dict[str, Any]:
    facts = {key: getattr(job, key) for key in ("name", "status", "tracking_uri", "started", "ended")}
    return {"job_id": job.id, "address": cluster.address} | facts


def _format_times(job: "Job") -> tuple[str, str]:
    minutes, seconds = divmod(max(round((job.ended or time.time()) - job.started), 0), 60)
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(job.started)), f"{minutes} min {seconds} s"
