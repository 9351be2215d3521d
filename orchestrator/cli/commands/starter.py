"""`init`, `settings` and `schema`: help with writing a sweep file."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say
from workers.errors import UserError

_TASK_HELP = "A task, such as identify, anomaly, classify or locate."


def register(app: typer.Typer) -> None:
    for command in (init, settings, schema):
        app.command()(command)


def init(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A new file. Default: sweep.yaml.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The same as FILE.")
    ] = None,
    task: Annotated[str, typer.Option("--task", metavar="TASK", help=_TASK_HELP)] = "identify",
    data: options.Data = None,
    plugins: options.Plugins = None,
    home: options.UnusedHome = None,
    as_json: options.Json = False,
) -> None:
    """Write a commented sweep file to start from."""
    import shlex

    from orchestrator.spec.template import SCHEMA_FILE, write_starter

    if file and output:
        raise UserError(f"init writes one file, but got {file} and --output {output}.")
    file = (file or output or Path("sweep.yaml")).expanduser()
    write_starter(file, task, data)
    if as_json:
        print_json({"path": file.absolute(), "schema": file.absolute().with_name(SCHEMA_FILE), "task": task})
    else:
        say(f"Wrote {file}. Editors check it against {SCHEMA_FILE}, which lies beside it.")
        say(f"Edit it, or run it as it is: ecgswarm sweep {shlex.quote(str(file))}")


def settings(
    task: Annotated[str, typer.Argument(metavar="TASK", help=_TASK_HELP)] = "identify",
    everything: Annotated[bool, typer.Option("--all", help="List every setting, as --json does.")] = False,
    plugins: options.Plugins = None,
    home: options.UnusedHome = None,
    as_json: options.Json = False,
) -> None:
    """List the settings that matter most in a task, with their defaults."""
    import json

    from orchestrator.spec.schema import list_settings
    from workers.tasks import load_task

    found = load_task(task)
    rows = list_settings(found)
    objectives = {name: asdict(objective) for name, objective in found.objectives.items()}
    if as_json:
        print_json({"task": task, "objective": found.objective, "objectives": objectives, "settings": rows})
        return
    say(f"Settings of {task}, for a sweep file or --set KEY=VALUE. The objective is {found.objective}.")
    heading = None
    shown = [row for row in rows if everything or row["main"]]
    for row in shown:
        if row["heading"] != heading:
            heading = row["heading"]
            say(f"\n{heading}")
        default = row["default"] if isinstance(row["default"], str) else json.dumps(row["default"])
        say(f"  {row['name']} = {default}  ({row['allowed']})\n      {row['description']}".rstrip())
    if len(shown) < len(rows):
        say(f"\nThere are {len(rows) - len(shown)} more: ecgswarm settings {task} --all")
    if found.objectives:
        choices = [
            (name, "lowest" if one.minimise else "highest", one.description)
            for name, one in found.objectives.items()
        ]
        say(f"\nWhat search.objective can choose by\n{format_table(choices)}")


def schema(plugins: options.Plugins = None) -> None:
    """Print the JSON Schema of sweep files, for editors."""
    from orchestrator.spec.schema import write_schema

    print(write_schema(), end="")
