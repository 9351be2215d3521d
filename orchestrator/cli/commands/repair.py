"""`repair`."""

from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME


def register(app: typer.Typer) -> None:
    app.command()(repair)


def repair(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME", help="Default: every sweep of the home.")
    ] = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Mend damaged records of sweeps, without running a trial.

    MLflow is mended from the home's journals, and the journals from MLflow. A damaged mlflow.db is set aside,
    and a new one is filled. Exits with 2 if a sweep could not be mended.
    """
    from orchestrator.execution.repair import repair_home
    from orchestrator.tracking.client import Tracking

    tracking = Tracking(home, tracking_uri, verbose)
    done = repair_home(tracking, names or [])
    for name, problem in done.problems.items():
        warn(f"'{name}' is not mended. {problem}")
    if as_json:
        print_json(vars(done))
    else:
        if done.set_aside:
            say(f"The damaged database is now {done.set_aside}. Runs have new ids; sweeps keep their names.")
        for name, trials in done.trials.items():
            say(f"'{name}' is whole, with {trials} ended trial(s).")
        if not (done.trials or done.problems):
            say(f"There are no journals in {tracking.home}.")
    if done.problems:
        raise typer.Exit(2)
