"""`monitor`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import warn
from orchestrator.common.defaults import DEFAULT_HOME
from orchestrator.monitor import DEFAULT_PATIENCE
from workers.errors import UserError

_SYNTHETIC = "The rhythm model was trained on synthetic data."
_SLOWEST = 0.01
_LEAST_PATIENCE = 1.5  # seconds


def register(app: typer.Typer) -> None:
    app.command()(monitor)


def monitor(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A recording, or - for standard input.")],
    fs: options.Fs = None,
    lead: options.Lead = None,
    column: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The column of standard input that holds the ECG.")
    ] = None,
    gain: Annotated[
        float | None, typer.Option(metavar="UNITS", help="How many units of standard input make 1 mV.")
    ] = None,
    patience: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help=f"So long a silence of standard input is a gap. Default: {DEFAULT_PATIENCE:g}.",
        ),
    ] = None,
    ignore_times: Annotated[
        bool, typer.Option("--ignore-times", help="Do not follow a time column of standard input.")
    ] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Replay a recording at X times real time.")
    ] = None,
    pins: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Pin a setting, such as warmup=20. Repeatable."),
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option("--settings", metavar="SWEEP", help="Use the defaults of a sweep file or a best.yaml."),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(
            "--model", metavar="MODEL", help="Use what `run anomaly --save` or `run rhythm --save` wrote."
        ),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option("--state", metavar="FILE", help="Resume from this file if it exists, and save to it."),
    ] = None,
    webhook: Annotated[
        str | None,
        typer.Option(
            envvar="ECGSWARM_WEBHOOK", metavar="URL", help="POST each alert and episode here, as JSON."
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            "--report",
            metavar="PAGE",
            help="The HTML report. Default: a new file in the home.",
        ),
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.")] = False,
    plugins: options.Plugins = None,
    home: options.Home = DEFAULT_HOME,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON line per beat, even in a terminal.")
    ] = False,
) -> None:
    """Score each beat of a stream as it arrives: a live view in a terminal, else JSON lines."""
    from orchestrator.monitor import choices, feeds
    from orchestrator.monitor.session import Targets, run_monitor
    from orchestrator.spec.loader import parse_pins
    from workers.files import check_target
    from workers.tasks.anomaly.monitor import Monitor

    _check_options(file == "-", column, gain, speed)
    _check_timing(file == "-", patience, ignore_times)
    if report and no_report:
        raise UserError("--report and --no-report contradict each other. Keep one of the two.")
    if report and (report.suffix.lower() not in (".html", ".htm") or report == state):
        raise UserError(f"--report {report}: give the page a name of its own that ends in .html.")
    if webhook:
        from orchestrator.monitor.webhook import check_webhook

        check_webhook(webhook)
    stamp = choices.stamp_state(state)
    saved = Monitor.load(state) if state and state.is_file() else None
    rhythm = choices.open_rhythm_model(model)
    settings = choices.choose_settings(sweep, model, saved, parse_pins(pins, lead, fs), rhythm)
    if file == "-":
        rate = settings.fs or (saved.fs if saved else None)
        reading = feeds.InputOptions(column, gain or 1.0, patience or DEFAULT_PATIENCE, ignore_times)
        feed = feeds.open_input(settings.lead, rate, reading)
    else:
        feed = feeds.open_recording(Path(file), settings.lead, settings.fs, speed)
    report = None if no_report else report or choices.name_report(home, feed.name)
    inputs = [model, Path(file), Path(sweep) if sweep else None]
    check_target("--state", state, inputs=inputs)
    check_target("--report", report, inputs=[state, *inputs])
    targets = Targets(sys.stdout.isatty() and not as_json, webhook, report, state)
    started = choices.start_monitor(settings, feed.fs, saved, state)
    watch = choices.start_rhythm(rhythm, started, state)
    if watch and watch.model.header.synthetic:
        warn(_SYNTHETIC)
        feed.warnings.append(_SYNTHETIC)
    with choices.keep_state(state, stamp):
        run_monitor(started, feed, targets, watch)


def _check_timing(live: bool, patience: float | None, ignore_times: bool) -> None:
    if not live and (patience is not None or ignore_times):
        raise UserError("--patience and --ignore-times are for standard input.")
    if patience is not None and not patience >= _LEAST_PATIENCE:
        raise UserError(f"--patience should be {_LEAST_PATIENCE} seconds or more, but is {patience:g}.")


def _check_options(live: bool, column: int | None, gain: float | None, speed: float | None) -> None:
    if live and speed is not None:
        raise UserError("--speed is for a recording. Standard input is read as it arrives.")
    if not live and (column or gain is not None):
        raise UserError("--column and --gain are for standard input. In a recording, choose with --lead.")
    if speed is not None and not _SLOWEST <= speed < math.inf:
        raise UserError(f"--speed should be {_SLOWEST} or more, but is {speed:g}.")
    if gain is not None and not 0 < gain < math.inf:
        raise UserError(f"--gain should be above 0, but is {gain:g}.")
