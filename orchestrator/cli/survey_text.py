"""What `inspect` found, as text for people."""

from typing import Any

from orchestrator.common.console import format_table

_SHOWN, _SHOWN_STRETCHES = 20, 3


def _format_duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.4g} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _format_quality(quality: dict[str, Any]) -> list[tuple[str, str]]:
    """A row for the poor signal and one for the noisy. Those of one recording name the first stretches."""
    rows = []
    for title, seconds, stretches in (
        ("Poor signal", quality["poor_seconds"], quality.get("stretches", [])),
        ("Noisy signal", quality["noisy_seconds"], quality.get("noisy_stretches", [])),
    ):
        places = [f"{one['start']:.1f} to {one['end']:.1f} s" for one in stretches[:_SHOWN_STRETCHES]]
        if len(stretches) > _SHOWN_STRETCHES:
            places.append(f"and {len(stretches) - _SHOWN_STRETCHES:,} more")
        where = f" ({', '.join(places)})" if places else ""
        rows.append((title, _format_duration(seconds) + where if seconds else "none"))
    return rows


def _format_rhythms(rhythms: dict[str, float]) -> list[tuple[str, str]]:
    shown = ", ".join(f"{rhythm} {_format_duration(seconds)}" for rhythm, seconds in rhythms.items())
    return [("Marked rhythms", shown)] if rhythms else []


def format_recording(found: dict[str, Any]) -> str:
    times = found["beat_times"]
    others = f" (of {', '.join(found['leads'])})" if len(found["leads"]) > 1 else ""
    rows = [
        ("Lead", (found["lead"] or "none") + others),
        ("Rate", f"{found['fs']:g} Hz"),
        ("Length", _format_duration(found["seconds"])),
        (
            "Beats",
            f"{len(times):,}, from {times[0]:.2f} s to {times[-1]:.2f} s" if len(times) else "none found",
        ),
        ("Heart rate", found["heart_rate"] and f"{found['heart_rate']:.0f} a minute"),
        *(_format_quality(found["quality"]) if found["lead"] else ()),
        *_format_rhythms(found["rhythms"]),
        ("Labelled beats", found["labelled_beats"] and f"{found['labelled_beats']:,}"),
        *((key.capitalize(), found[key]) for key in ("date", "sex", "age")),
    ]
    table = format_table([row for row in rows if row[1] is not None])
    return f"{found['name']}\n{table}{_format_list('Warnings', found['warnings'])}"


def format_source(found: dict[str, Any]) -> str:
    from workers.ecg.sources.scan import fold_warnings

    found = found | {"warnings": fold_warnings(found["warnings"])}
    rows = [
        ("Subjects", f"{found['subjects']:,} ({found['layout']})"),
        ("Recordings", f"{found['recordings']:,}, {_format_duration(found['seconds'])} in all"),
        ("Recorded twice", f"{found['subjects_with_several_recordings']:,} subjects"),
        ("Days", f"{found['days']:,}; {found['subjects_with_several_days']:,} subjects on more than one"),
        ("Leads used", ", ".join(f"{lead} ({count:,})" for lead, count in found["leads"].items()) or "none"),
        ("Rates", ", ".join(f"{rate} Hz ({count:,})" for rate, count in found["rates"].items())),
        ("Beats", f"{found['beats']:,}; {found['labelled_recordings']:,} recordings have labels"),
        *(_format_quality(found["quality"]) if found["leads"] else ()),
        *_format_rhythms(found["rhythms"]),
        ("Left out", f"{found['skipped']:,} broken or without beats, {found['duplicates']:,} stored twice"),
    ]
    lists = "".join(_format_list(key.capitalize(), found[key]) for key in ("problems", "warnings", "notes"))
    return f"{found['name']}\n{format_table(rows)}{lists}"


def _format_list(title: str, sentences: list[str]) -> str:
    lines = [f"\n\n{title}", *sentences[:_SHOWN]]
    if len(sentences) > _SHOWN:
        lines.append(f"... and {len(sentences) - _SHOWN:,} more; --json lists all.")
    return "\n  ".join(lines) if sentences else ""
