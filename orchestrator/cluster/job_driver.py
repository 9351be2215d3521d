"""A submitted sweep's driver."""

import hashlib
import os
import shutil
import tempfile
import traceback
from pathlib import Path

from orchestrator.cluster.client import read_token
from orchestrator.cluster.package import STORE, Access, unpack_job
from orchestrator.common.console import fail, note, say, warn
from orchestrator.common.versions import all_versions
from orchestrator.execution.driver import Setup, run_sweep
from orchestrator.report.text import format_results
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from workers.errors import UserError
from workers.tasks import load_task

_ARITHMETIC = ("numpy", "scipy", "numba", "scikit-learn")


def run_job() -> int:
    """Run the request that came with the job, and return the exit status."""
    try:
        with tempfile.TemporaryDirectory(prefix="ecgswarm-job-") as folder:
            _run_request(Path(folder))
    except UserError as error:
        fail(str(error))
        return 2
    except KeyboardInterrupt:
        return 130
    except ModuleNotFoundError:
        raise
    except Exception:
        note(traceback.format_exc())  # This masks secrets, which Python's own report would not.
        return 1
    return 0


def _run_request(folder: Path) -> None:
    request = unpack_job(folder)
    access = Access.unseal(
        request.access, read_token() if os.environ.get("RAY_AUTH_MODE") != "disabled" else None
    )
    os.environ.update(access.variables)
    access.login.install(folder)
    load_task(request.plan.task)  # An installed task counts among the plug-ins only once it is loaded.
    _compare_versions(request.versions)
    setup = Setup(
        home=_choose_home(access.tracking_uri),
        tracking_uri=access.tracking_uri,
        submitter_uri=access.submitter_uri,
        store=access.store or str(folder / STORE),
        address="auto",
        data_here=request.data,
        test_data_here=request.test_data,
        resume=request.resume,
        patience=request.patience,
        verbose=request.verbose,
    )
    results = run_sweep(request.plan, setup)
    # MLflow has it all now, and a copy that no one sees would outlive an experiment deleted there.
    shutil.rmtree(Journal(setup.home, request.plan.name).folder, ignore_errors=True)
    say(f"\n{format_results(results, results.outcome(results.best))}")


def _choose_home(tracking_uri: str) -> Path:
    """The same for every job of one MLflow server, so that resuming finds what the server has missed."""
    home = Path(os.environ.get("ECGSWARM_HOME") or "~/.ecgswarm").expanduser().resolve()
    server = Tracking(home, tracking_uri).shown_uri.rstrip("/")
    server += os.environ.get("MLFLOW_WORKSPACE", "")  # Two workspaces may each have a sweep of one name.
    return home / "jobs" / hashlib.sha256(server.encode()).hexdigest()[:12]


def _compare_versions(theirs: dict[str, str]) -> None:
    ours = all_versions()
    changed = [
        f"{name} {ours[name]}, not {theirs[name]}" for name in _ARITHMETIC if ours[name] != theirs[name]
    ]
    if changed:
        warn(
            f"The cluster's libraries differ from the submitting machine's ({'; '.join(changed)}), "
            "so a rerun there may not match exactly."
        )
