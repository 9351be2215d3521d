"""`ingest`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME
from workers.errors import UserError

if TYPE_CHECKING:
    from orchestrator.data.ingest_names import IngestName

_SHOWN = 5


def register(app: typer.Typer) -> None:
    app.command()(ingest)


def ingest(
    path: Annotated[
        str | None, typer.Argument(metavar="PATH", help="A folder, a manifest, a recording, or 'synthetic'.")
    ] = None,
    store: options.StoreUri = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="What --data calls it. Default: PATH's last part."),
    ] = None,
    leads: Annotated[
        list[str] | None,
        typer.Option(
            "--lead", metavar="NAME", help="Also store this channel, though not named as ECG. Repeatable."
        ),
    ] = None,
    fs: options.Fs = None,
    manifest_columns: options.ManifestColumns = None,
    layout: options.Layout = None,
    rr_intervals: options.RrIntervals = False,
    strict: options.Strict = False,
    plugins: options.Plugins = None,
    listing: Annotated[bool, typer.Option("--list", help="List what the store holds.")] = False,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
) -> None:
    """Copy recordings into a store, so that sweeps no longer need their files."""
    from orchestrator.data.ingest_names import choose_name, ingest_and_name, list_ingest_names
    from orchestrator.data.locate import open_store
    from workers.ecg.limits import check_rate
    from workers.ecg.recording import list_cautions
    from workers.ecg.sources.names import spell_path
    from workers.ecg.sources.open import is_synthetic, open_source
    from workers.ingested import drop_needless_leads

    if listing == (path is not None):
        raise UserError("Give either a PATH to ingest, or --list.")
    target = open_store(store, home.expanduser())
    if path is None:
        _print_ingests(list_ingest_names(target), as_json)
        return
    if fs is not None:
        check_rate(fs, "--fs")
    origin = path if is_synthetic(path) or not path.strip() else spell_path(Path(path).expanduser().resolve())
    name = choose_name(name, origin)
    source = drop_needless_leads(open_source(origin, fs, manifest_columns, leads or (), layout, rr_intervals))
    before = next((named for named in list_ingest_names(target) if named.name == name), None)
    named = ingest_and_name(
        source, target, name, origin, fs, manifest_columns, strict, layout=layout, rr_intervals=rr_intervals
    )
    for warning in list_cautions(source):
        warn(warning)
    skipped = target.index(named.key).info["skipped"]
    for problem in skipped[:_SHOWN]:
        warn(f"Skipped: {problem}")
    if len(skipped) > _SHOWN:
        warn(f"And {len(skipped) - _SHOWN} more skipped recordings; `ecgswarm inspect` lists them.")
    if before and before.reference != named.reference:
        warn(f"'{name}' stood for other data until now. That data is still there, as {before.reference}.")
    is_new = before is None or before.key != named.key
    if as_json:
        print_json(_summarise(named) | {"synthetic": source.synthetic, "skipped": skipped, "new": is_new})
        return
    kind = " synthetic" if source.synthetic else ""
    say(
        f"{'Stored' if is_new else 'Already stored:'} {named.recordings}{kind} recordings "
        f"of {named.subjects} subjects as {named.reference}.\n"
        f"Use them with --data {name}{' and the same --store' if store else ''}."
    )


def _summarise(named: "IngestName") -> dict[str, Any]:
    keys = ("name", "reference", "origin", "fingerprint", "subjects", "recordings", "ingested")
    return {key: getattr(named, key) for key in keys}


def _print_ingests(ingests: list["IngestName"], as_json: bool) -> None:
    if as_json:
        print_json({"data": [_summarise(named) for named in ingests]})
    elif not ingests:
        say("Nothing has been ingested into this store.")
    else:
        rows = [
            (
                named.reference,
                named.subjects,
                named.recordings,
                time.strftime("%Y-%m-%d %H:%M", time.localtime(named.ingested)),
                named.origin,
            )
            for named in ingests
        ]
        say(format_table(rows, ("data", "subjects", "recordings", "ingested", "from"), indent=""))
