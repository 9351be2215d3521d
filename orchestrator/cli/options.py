"""Options that several commands share. Use them as annotations: `home: Home = DEFAULT_HOME`."""

from pathlib import Path
from typing import Annotated

import typer

Home = Annotated[
    Path,
    typer.Option(
        "--home", envvar="ECGSWARM_HOME", metavar="DIR", help="Where results and prepared beats lie."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show the logs of Ray, MLflow and Optuna.")]
SweepName = Annotated[
    str, typer.Argument(metavar="SWEEP", help="A YAML file, or a shipped name such as demo or identify.")
]
Data = Annotated[
    str | None,
    typer.Option(
        "--data", metavar="PATH", help="A folder, a manifest, a recording, an ingested name, or 'synthetic'."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Pin a setting, such as protocol=pooled. Repeatable."),
]
Lead = Annotated[
    str | None,
    typer.Option("--lead", metavar="NAME", help="The lead. Default: II, else the first raw ECG lead."),
]
Fs = Annotated[
    float | None, typer.Option("--fs", metavar="HZ", help="Sampling rate, for files that state none.")
]
Strict = Annotated[bool, typer.Option("--strict", help="Stop at a broken recording instead of skipping it.")]
Trials = Annotated[
    int | None, typer.Option("--trials", metavar="N", help="Configurations to try, in each cell of a grid.")
]
Name = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="Name of the results. Default: the sweep's.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue or extend the sweep of this name.")]
Save = Annotated[Path | None, typer.Option("--save", metavar="MODEL", help="Write the trained model here.")]
TrackingUri = Annotated[
    str | None,
    typer.Option(
        "--tracking-uri",
        envvar="MLFLOW_TRACKING_URI",
        metavar="URI",
        help="An MLflow server. Default: a SQLite file in the home.",
    ),
]
Patience = Annotated[
    float,
    typer.Option(
        "--patience", min=0, metavar="SECONDS", help="How long to wait for MLflow if it is down at the end."
    ),
]
StoreUri = Annotated[
    str | None,
    typer.Option(
        "--store",
        envvar="ECGSWARM_STORE",
        metavar="URI",
        help="Where prepared beats lie: mongodb://... or a folder. Default: in the home.",
    ),
]
