"""`classify`: finding and labelling the beats of a recording with a saved model."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say, warn
from workers.errors import UserError


def register(app: typer.Typer) -> None:
    app.command()(classify)


def classify(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file from `run classify --save`.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where NAME.beats.csv and NAME.aami go.")
    ] = Path(),
    lead: options.ModelLead = None,
    fs: options.Fs = None,
    home: options.UnusedHome = None,
    as_json: options.Json = False,
) -> None:
    """Find and label a recording's beats, and write them as CSV and WFDB annotations."""
    from workers.tasks.classify.annotations import ANNOTATOR, write_beat_table, write_wfdb
    from workers.tasks.classify.model import load_classifier

    classifier = load_classifier(model)
    recording = classifier.read(file, fs, lead)
    table, annotations = (output / f"{recording.name}.{ending}" for ending in ("beats.csv", ANNOTATOR))
    for target in (table, annotations):
        if target.resolve() in (model.resolve(), file.resolve()):
            raise UserError(f"Writing {target} would replace an input. Choose another folder with --output.")
    beats = classifier.classify(recording, lead=lead)
    write_beat_table(table, beats)
    write_wfdb(annotations, beats)
    for warning in beats.warnings:
        warn(warning)
    if as_json:
        about = {
            "fs": beats.fs,
            "seconds": recording.seconds,
            "leads": beats.leads,
            "warnings": beats.warnings,
        }
        paths = {"csv": table, "annotations": annotations}
        print_json({"beats": len(beats.samples), "counts": beats.counts, **paths, **about})
        return
    say(f"{len(beats.samples)} beats in {recording.seconds:.0f} s of {' and '.join(beats.leads)}")
    say(format_table(beats.counts.items(), ("class", "beats")))
    say(f"Wrote {table} and {annotations}. For research only, not for diagnosis.")
