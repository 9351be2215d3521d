"""Options that several commands share. Use them as annotations: `home: Home = DEFAULT_HOME`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.common.defaults import DEFAULT_HOME, DEFAULT_PATIENCE

if TYPE_CHECKING:
    from orchestrator.spec.plan import Plan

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
TRIAL_HELP = "A sweep's name for its winner, NAME:7 for its trial 7, or an MLflow run id."
TrialReference = Annotated[str, typer.Argument(metavar="NAME_OR_RUN_ID", help=TRIAL_HELP)]
Data = Annotated[
    str | None,
    typer.Option(
        "--data", metavar="PATH", help="A folder, a manifest, a recording, an ingested name, or 'synthetic'."
    ),
]
TestData = Annotated[
    str | None,
    typer.Option(
        "--test-data", metavar="PATH", help="Also score on this data, which nothing is learned from."
    ),
]
Ablations = Annotated[
    bool, typer.Option("--ablations", help="Also score the configuration with each of its parts taken away.")
]
CrossValidate = Annotated[
    int | None,
    typer.Option(
        "--cross-validate", metavar="K", help="Hold each subject out once, in K folds, for one verdict."
    ),
]
Predictions = Annotated[
    Path | None,
    typer.Option("--predictions", metavar="FILE", help="Write every held-out answer, as .csv or .parquet."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Pin a setting, such as protocol=pooled. Repeatable."),
]
ManifestColumns = Annotated[
    str | None,
    typer.Option(
        "--manifest-columns", metavar="MAP", help="A manifest's own column names: path=File,subject=Patient."
    ),
]
Layout = Annotated[
    str | None,
    typer.Option(
        "--layout", metavar="PATTERN", help="Where in a path the subject stands, such as '*/{subject}/*'."
    ),
]
RrIntervals = Annotated[
    bool, typer.Option("--rr-intervals", help="Text files list RR intervals, in ms or s, and no signal.")
]
ModelLead = Annotated[
    str | None, typer.Option("--lead", metavar="NAME", help="The lead. Default: the one the model knows.")
]
# These two are accepted so that a script can pass the same options to every command.
UnusedVerbose = Annotated[bool, typer.Option("--verbose", "-v", hidden=True)]
UnusedHome = Annotated[Path | None, typer.Option("--home", hidden=True)]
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
        help="An MLflow server, which submit needs. Default: a SQLite file in the home.",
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


def _load_plugins(files: list[Path] | None) -> list[Path] | None:
    for file in files or ():
        from workers.plugins.registry import load_plugin

        load_plugin(file)
    return files


# Reading the option loads the files, so a command only has to declare it.
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        callback=_load_plugins,
        help="Run this file, which registers your own parts. Repeatable.",
    ),
]


@dataclass(frozen=True)
class PlanOptions:
    """What `run`, `sweep` and `submit` all take: a sweep file, and changes to it."""

    sweep: SweepName
    data: Data = None
    pins: Set = None
    lead: Lead = None
    fs: Fs = None
    manifest_columns: ManifestColumns = None
    layout: Layout = None
    rr_intervals: RrIntervals = False
    strict: Strict = False
    test_data: TestData = None
    ablations: Ablations = False
    cross_validate: CrossValidate = None
    plugins: Plugins = None

    def load_plan(self, trials: int | None = None, name: str | None = None) -> "Plan":
        from orchestrator.spec.loader import load_plan, parse_pins

        pins = parse_pins(self.pins, self.lead, self.fs, self.strict, self.manifest_columns)
        pins |= {name: value for name in ("layout", "rr_intervals") if (value := getattr(self, name))}
        return load_plan(
            self.sweep, self.data, pins, trials, name, self.test_data, self.ablations, self.cross_validate
        )


@dataclass(frozen=True)
class SweepOptions:
    """What `sweep` and `submit` both take besides."""

    trials: Trials = None
    name: Name = None
    resume: Resume = False
    store: StoreUri = None
    tracking_uri: TrackingUri = None
    patience: Patience = DEFAULT_PATIENCE
    home: Home = DEFAULT_HOME
    as_json: Json = False
    verbose: Verbose = False


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one parameter. Typer sees each field as an option."""
    declared = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {one.name: one.annotation for one in declared if is_dataclass(one.annotation)}
    parameters: list[inspect.Parameter] = []
    for one in declared:
        parameters += inspect.signature(one.annotation).parameters.values() if one.name in groups else [one]

    @functools.wraps(command)
    def call(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    call.__signature__ = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in parameters])  # type: ignore[attr-defined]
    call.__annotations__ = {one.name: one.annotation for one in parameters}
    return call
