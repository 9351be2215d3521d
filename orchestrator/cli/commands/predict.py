"""`predict`: applying a saved model of any kind to recordings."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say, warn
from workers.errors import UserError

if TYPE_CHECKING:
    from workers.tasks.core.answers import Answer


def register(app: typer.Typer) -> None:
    app.command()(predict)


def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file from `run --save`, of any task.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, or folders of them.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Write each recording's CSV and WFDB marks here."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write the table, a row for each recording.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier outputs.")] = False,
    lead: options.ModelLead = None,
    fs: options.Fs = None,
    rr_intervals: options.RrIntervals = False,
    strict: options.Strict = False,
    plugins: options.Plugins = None,
    home: options.UnusedHome = None,
    as_json: options.Json = False,
) -> None:
    """Apply a saved model of any kind to recordings."""
    from orchestrator.data.outputs import Outputs, list_recordings, name_recordings
    from workers.ecg.io.path_or_recording import take_recording
    from workers.ecg.sources.scan import refuse_broken
    from workers.files import begins_with, check_target
    from workers.tasks.core.answers import Answering, format_csv
    from workers.tasks.models import load_model, read_kind

    opened: Answering = load_model(model)
    paths = list_recordings(files, fs)
    outputs = Outputs([model, *files, *paths, *(plugins or ())], overwrite)
    if csv:
        outputs.check(csv)
        check_target("--csv", csv, begins_with("recording,"))

    answers: dict[str, Answer] = {}
    documents: list[dict[str, Any]] = []
    skipped: list[dict[str, Any]] = []
    for path, name in zip(paths, name_recordings(paths), strict=True):
        try:
            given = take_recording(path, needs_signal=False, rr_intervals=True) if rr_intervals else path
            answer = answers[name] = opened.answer(given, fs=fs, lead=lead)
        except UserError as error:
            if len(paths) == 1:
                raise
            refuse_broken([f"{name}: {error}"], strict)
            warn(f"Skipped {name}: {error}")
            skipped.append({"recording": name, "file": path, "cause": str(error)})
            continue
        places = {ending: output / f"{name}.{ending}" for ending in answer.files} if output else {}
        outputs.write({place: answer.files[ending] for ending, place in places.items()})
        about = {"files": places, "warnings": list(answer.warnings)}
        documents.append({"recording": name, "file": path, **answer.summary, **answer.details, **about})
    if not answers:
        raise UserError(f"None of the {len(paths)} recordings can be used.")

    header, rows = _tabulate(answers)
    if csv:
        outputs.write({csv: format_csv(header, rows)})
    _warn_once(answers)
    if as_json:
        print_json({"kind": read_kind(model), "recordings": documents, "skipped": skipped})
        return
    say(format_table(rows, header))
    first, *others = answers.values()
    if first.text and not others:
        say(first.text)
    if first.files:
        endings = " and ".join(f"NAME.{ending}" for ending in first.files)
        say(f"Wrote {endings} into {output}." if output else f"With -o DIR, it writes {endings}.")
    say("For research only, not for diagnosis.")


def _tabulate(answers: dict[str, "Answer"]) -> tuple[list[str], list[list[Any]]]:
    keys = list(dict.fromkeys(key for answer in answers.values() for key in answer.summary))
    rows = [[name, *map(answer.summary.get, keys)] for name, answer in answers.items()]
    return ["recording", *keys], rows


def _warn_once(answers: dict[str, "Answer"]) -> None:
    """Print each warning once, however many recordings have it."""
    owners = defaultdict(list)
    for name, answer in answers.items():
        for warning in answer.warnings:
            owners[warning].append(name)
    for warning, (first, *others) in owners.items():
        who = f"{first} and {len(others)} more" if others else first
        warn(f"{who}: {warning}" if len(answers) > 1 else warning)
