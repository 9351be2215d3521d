"""`classify`: finding and labelling the beats of a recording with a saved model."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say, warn


def register(app: typer.Typer) -> None:
    app.command()(classify)


def classify(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file from `run classify --save`.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where NAME.beats.csv and NAME.aami go.")
    ] = Path(),
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace files of these names that hold another recording's beats."),
    ] = False,
    lead: options.ModelLead = None,
    fs: options.Fs = None,
    home: options.UnusedHome = None,
    as_json: options.Json = False,
) -> None:
    """Find and label a recording's beats, and write them as CSV and WFDB annotations."""
    from orchestrator.data.outputs import Outputs
    from workers.ecg.io.read import find_main_file
    from workers.tasks.classify.annotations import ANNOTATOR, TABLE
    from workers.tasks.classify.model import load_classifier

    classifier = load_classifier(model)
    recording, file = classifier.read(file, fs, lead), find_main_file(file)
    table, annotations = (output / f"{recording.name}.{ending}" for ending in (TABLE, ANNOTATOR))
    origin = table.with_name(f".{table.name}.origin")
    outputs = Outputs([model, file], overwrite or _came_from(file, table, origin))
    for target in (table, annotations):
        outputs.check(target)
    beats = classifier.classify(recording, lead=lead)
    files = beats.format_files()
    outputs.write({table: files[TABLE], annotations: files[ANNOTATOR]})
    Outputs([model, file], overwrite=True).write({origin: _name_origin(file, files[TABLE])})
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


def _name_origin(file: Path, table: bytes) -> bytes:
    """The version of this note, and a digest that ties a table to its recording but gives away no path."""
    digest = hashlib.sha256(os.fsencode(os.path.realpath(file)))
    digest.update(table)
    return f"1 {digest.hexdigest()}\n".encode()


def _came_from(file: Path, table: Path, origin: Path) -> bool:
    """Whether an existing table is an earlier answer for this very recording, and so may be replaced."""
    with suppress(OSError):
        return origin.read_bytes() == _name_origin(file, table.read_bytes())
    return False
