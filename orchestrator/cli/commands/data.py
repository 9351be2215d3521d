"""`inspect` and `download`."""

import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli import options
from orchestrator.cli.survey_text import format_recording, format_source
from orchestrator.common.console import note, print_json, progress_bar, say
from orchestrator.common.defaults import DEFAULT_HOME
from workers.errors import UserError

if TYPE_CHECKING:
    from workers.ecg.recording import Source

_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


def register(app: typer.Typer) -> None:
    for command in (inspect, download):
        app.command()(command)


def inspect(
    path: Annotated[
        str,
        typer.Argument(
            metavar="PATH", help="A recording, a folder, a manifest, an ingested name, or 'synthetic'."
        ),
    ],
    image: Annotated[
        Path | None,
        typer.Argument(metavar="IMAGE", help="Where --plot draws: PNG, SVG or PDF. Default: NAME-beats.png."),
    ] = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the signal, its beats and its quality.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="IMAGE", help="Draw as --plot does, into this file."),
    ] = None,
    start: Annotated[
        float, typer.Option("--start", min=0, metavar="SECONDS", help="Where the drawing starts.")
    ] = 0,
    lead: options.Lead = None,
    fs: options.Fs = None,
    manifest_columns: options.ManifestColumns = None,
    layout: options.Layout = None,
    rr_intervals: options.RrIntervals = False,
    strict: options.Strict = False,
    plugins: options.Plugins = None,
    store: options.StoreUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
) -> None:
    """Summarise a recording, a folder or ingested data: subjects, leads, rates, beats and signal quality."""
    if output and image:
        raise UserError(f"inspect draws one image, but got {image} and --output {output}.")
    if output:
        image, plot = output, True
    if image and plot and Path(path).suffix.lower() in _IMAGE_SUFFIXES:  # --plot IMAGE PATH
        path, image = str(image), Path(path)
    if image and not (plot and image.suffix.lower() in _IMAGE_SUFFIXES):
        raise UserError(
            f"inspect takes one PATH, and with --plot an image ending in .png, .svg or .pdf; got {image}."
        )

    from workers.ecg.recording import accept_labels_only
    from workers.ecg.sources.catalogue import ONE_FILE
    from workers.ecg.sources.survey import explain_labels_only, survey_recording, survey_source

    reading = {"fs": fs, "manifest_columns": manifest_columns, "layout": layout, "rr_intervals": rr_intervals}
    source = _open_source(path, lead, reading, store, home)
    described, notes = _describe_layout(source)
    # A drawing needs the signal, and its absence is then an error.
    recording = (source if plot else accept_labels_only(source)).load(0) if described == ONE_FILE else None
    if recording:
        found = survey_recording(recording, lead)
        if found["labels_only"]:
            found["warnings"].insert(0, explain_labels_only(source, recording.name))
    else:
        from orchestrator.data.pools import LocalPool
        from workers.parallel import use_pools

        with progress_bar("Reading") as update, use_pools([LocalPool()]):
            found = survey_source(source, lead, strict, update) | {"layout": described, "notes": list(notes)}
    if plot:
        from orchestrator.report.ecg_plot import cut_source_strips, cut_strips, draw_strips

        image = image or Path(re.sub(r"[^\w.-]+", "_", found["name"]) + "-beats.png")
        strips = cut_strips(recording, lead, start) if recording else cut_source_strips(source, lead, start)
        draw_strips(strips, image)
        found["plot"] = str(image)
    if as_json:
        print_json(found)
    else:
        say(format_recording(found) if recording else format_source(found))
    if plot:
        note(f"Drew {image}")


def download(
    database: Annotated[
        str,
        typer.Argument(
            metavar="DATABASE",
            help="ecgiddb, mitdb, qtdb, svdb, nstdb, afdb, ltafdb, cinc2017, ptbdb or ptb-xl; or the records "
            "behind the results: chapman, qtdb-53, svdb-39 or cinc2017-4264.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", "--to", metavar="DIR", help="The folder. Default: ./DATABASE."),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            "--mirror", metavar="URL", help="A server that holds DATABASE/VERSION/, instead of PhysioNet."
        ),
    ] = None,
    labels_only: Annotated[
        bool, typer.Option("--labels-only", help="Leave out the signals. The task rhythm needs none.")
    ] = False,
    home: options.UnusedHome = None,
    as_json: options.Json = False,
) -> None:
    """Get a PhysioNet database, checked against its published checksums. Run it again to resume."""
    from orchestrator.data.download import DATABASES, PHYSIONET, PHYSIONET_CREDIT, SUMS, download_database

    folder = output or Path(database)
    with progress_bar("Files") as update:
        files, fetched = download_database(
            database, folder, PHYSIONET if mirror is None else mirror, update, labels_only
        )
    version = DATABASES[database].version
    credit = f"{DATABASES[database].credit} {PHYSIONET_CREDIT}"
    page = DATABASES[database].page
    if as_json:
        found = {"database": database, "version": version, "path": folder, "files": files, "fetched": fetched}
        print_json(found | {"credit": credit, "page": page})
    else:
        state = "verified" if (folder / SUMS).exists() else "complete"
        say(f"{folder} holds {database} {version}: {files:,} files {state}, {fetched:,} of them fetched now.")
        say(f"Credit: {credit}\nLicence and full citations: {page}")
        say(f"Next: ecgswarm inspect {shlex.quote(str(folder))}")


def _open_source(
    path: str, lead: str | None, reading: dict[str, Any], store: str | None, home: Path
) -> "Source":
    """Open the files at `path`. If there are none, open what was ingested from there or under that name."""
    from workers.ecg.sources.open import is_synthetic, open_source

    if is_synthetic(path) or not path.strip() or os.path.exists(path):  # noqa: PTH110
        return open_source(path, leads=[lead], **reading)

    from orchestrator.data.locate import open_data, open_store
    from orchestrator.spec.data_names import resolve_data
    from orchestrator.spec.validation import check_value
    from workers.tasks.interface import Settings

    settings = Settings.model_validate(
        reading | {"fs": check_value(Settings, "fs", reading["fs"]), "lead": lead}
    )
    return open_data(resolve_data(path, Path.cwd()), settings, open_store(store, home.expanduser()))


def _describe_layout(source: "Source") -> tuple[str, tuple[str, ...]]:
    """Return how the recordings are assigned to subjects, and any notes on that."""
    from workers.ecg.sources.catalogue import ONE_FILE, FileSource

    if isinstance(source, FileSource):
        return source.layout, tuple(source.notes)
    if source.synthetic:
        return "generated", ()
    return ONE_FILE if len(source.names()) == 1 else "as ingested", ()
