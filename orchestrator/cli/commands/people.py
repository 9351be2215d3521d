"""`identify`, `enrol` and `remove`: using a saved identification model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say, warn
from workers.errors import UserError

if TYPE_CHECKING:
    from workers.tasks.identify.model import Identifier

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A file from `run identify --save`.")]
File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")]
Subject = Annotated[str, typer.Option("--subject", metavar="ID", help="The person's name in the model.")]


def register(app: typer.Typer) -> None:
    for command in (identify, enrol, remove):
        app.command()(command)


def identify(
    model: Model,
    file: File,
    lead: options.ModelLead = None,
    fs: options.Fs = None,
    home: options.UnusedHome = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Name the three likeliest people for a recording, or say "unknown"."""
    from workers.tasks.identify.model import load_identifier

    found = load_identifier(model).identify(file, fs=fs, lead=lead)
    for warning in found.warnings:
        warn(warning)
    if as_json:
        print_json(asdict(found) | {"unknown": found.subject is None})
        return
    say("unknown" if found.subject is None else found.subject)
    rows = [(one.subject, f"{one.score:.3f}") for one in found.candidates]
    say(format_table(rows, ("nearest" if found.subject is None else "likeliest", "score")))
    say(f"From {found.beats} beats of lead {found.lead}. A match needs a score of {found.threshold:.3f}.")


def enrol(
    model: Model,
    file: File,
    subject: Subject,
    lead: options.ModelLead = None,
    fs: options.Fs = None,
    home: options.UnusedHome = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Add a person to a model, without retraining the others."""
    with _change(model) as identifier:
        for warning in identifier.enrol(file, subject, fs=fs, lead=lead):
            warn(warning)
    _confirm("enrolled", subject, identifier, as_json)


def remove(
    model: Model,
    subject: Subject,
    home: options.UnusedHome = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Take a person out of a model."""
    with _change(model) as identifier:
        identifier.remove(subject)
    _confirm("removed", subject, identifier, as_json)


@contextmanager
def _change(model: Path) -> Iterator["Identifier"]:
    """Load, change and save under a lock, so that two changes at once both last."""
    from workers.files import lock_for_change
    from workers.tasks.identify.model import load_identifier

    if not model.is_file():
        raise UserError(f"There is no model file {model}. Make one with: ecgswarm run identify --save MODEL")
    with lock_for_change(model):
        identifier = load_identifier(model)
        yield identifier
        identifier.save(model)


def _confirm(done: str, subject: str, identifier: "Identifier", as_json: bool) -> None:
    if as_json:
        print_json({done: subject, "subjects": len(identifier.subjects)})
    else:
        say(f"{done.capitalize()} {subject}. The model knows {len(identifier.subjects)} people.")
