"""`explain`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say
from orchestrator.common.defaults import DEFAULT_HOME


def register(app: typer.Typer) -> None:
    app.command()(explain)


def explain(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help=f"{options.TRIAL_HELP} Or a sweep file, as for `run`.")
    ],
    worst: Annotated[int, typer.Option(min=1, max=50, metavar="N", help="How many examples to draw.")] = 3,
    subject: Annotated[str | None, typer.Option(metavar="NAME", help="Only this subject's.")] = None,
    recording: Annotated[str | None, typer.Option(metavar="NAME", help="Only this recording's.")] = None,
    time: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="The one example nearest to this time.")
    ] = None,
    truth: Annotated[str | None, typer.Option(metavar="CLASS", help="Only those of this class.")] = None,
    answer: Annotated[str | None, typer.Option(metavar="CLASS", help="Only those with this answer.")] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            "--out",
            metavar="FILE",
            help="A page, or .png, .svg or .pdf. Default: NAME-explained.html.",
        ),
    ] = None,
    data: options.Data = None,
    pins: options.Set = None,
    plugins: options.Plugins = None,
    store: options.StoreUri = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Draw what the HTM makes of held-out examples: by default, the worst."""
    from orchestrator.execution.explaining import Choice, explain_studies
    from orchestrator.execution.studies import open_studies
    from orchestrator.report.explanation_page import check_output, tabulate_cases, write_explanation
    from orchestrator.tracking.bundle import distrust
    from orchestrator.tracking.client import Tracking

    if output:
        check_output(output.expanduser())
    choice = Choice(worst, subject, recording, time, truth, answer)
    with distrust(name):
        opened = open_studies(Tracking(home, tracking_uri, verbose), name, data, pins, store)
        cases = explain_studies(opened.datasets.task, opened.studies, choice, opened.data)
    path = (output or Path(f"{opened.name}-explained.html")).expanduser().absolute()
    synthetic = opened.studies[0].data.info["synthetic"]
    paths = write_explanation(cases, opened.title, str(choice), synthetic, path)
    if as_json:
        examples = [case.describe() for case in cases]
        print_json({"name": opened.name, "synthetic": synthetic, "paths": paths, "examples": examples})
        return
    table = tabulate_cases(cases)
    say(f"{choice}\n{format_table(table.rows, table.header)}")
    if synthetic:
        say("The data is synthetic, not real ECG.")
    say(f"They are drawn in {', '.join(map(str, paths))}")
