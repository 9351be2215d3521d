"""WFDB headers, checked before the wfdb package reads any sample. Quick enough to scan a database."""

import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from workers.ecg.io.decode import read_text
from workers.ecg.io.metadata import parse_age, parse_sex
from workers.ecg.limits import MAX_CHANNELS, MAX_HEADER_BYTES
from workers.errors import UserError

_NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?"
_RECORD = re.compile(
    r"(?P<name>\S+) (?P<channels>\d{1,9})"
    rf"(?: (?P<fs>{_NUMBER})(?:/\S+)?(?: (?P<frames>\d{{1,30}})(?:\.0*)?"
    r"(?P<when>(?: \d[\w:./-]*){0,2}))?)?",
    re.ASCII,
)
_MERGED = re.compile(r"(\S+ \d+ \S+) \d+/[mu]?V(?: -?\d+){5} (.+)", re.ASCII)
_CHANNEL = re.compile(
    r"(?P<file>(?!\S*\.\.[/\\])\S*[^\s/\\]) (?P<format>\d{1,3})"
    r"(?:x(?P<per_frame>\d{1,4}))?(?::(?P<skew>\d{1,6}))?"
    r"(?:\+(?P<offset>\d{1,12}))?"
    rf"(?: (?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d{{1,10}})(?:\.0*)?\))?(?:/(?P<unit>\S*))?"
    r"(?P<numbers>(?: -?\d{1,10}(?:\.0+)?\b){0,5})(?: (?P<name>.*))?)?",
    re.ASCII,
)
_SEGMENT = re.compile(r"([^\s/\\]+) (\d{1,30})", re.ASCII)
_FIELD = re.compile(r"^([^\W\d][\w ()/.-]{0,79}):(?!//)(.*)$", re.MULTILINE)
_TAGGED_FIELD = re.compile(r"<([\w ]{1,80})>:([^<\n]*)")


@dataclass(frozen=True)
class Channel:
    file: str
    format: int
    per_frame: int  # samples
    skew: int
    offset: int  # bytes before the first sample
    gain: float  # converter units per `unit`; 0 if not calibrated
    baseline: int
    unit: str
    first_value: int
    checksum: int | None
    name: str


@dataclass(frozen=True)
class WfdbHeader:
    path: Path
    fs: float | None  # frames per second
    frames: int | None
    channels: list[Channel]
    segments: list[tuple[str, int]]  # name and frames; "~" is a gap
    comments: str
    base_date: str | None  # day/month/year, or as the CinC challenges write it
    lost_lead: str | None  # the channel whose line ran into the record line

    @property
    def written_date(self) -> str | None:
        return self._find(r"^(?:ecg |record(?:ing|ed) )?date *[:=] *(.+)")

    @property
    def sex(self) -> str | None:
        return parse_sex(self._find(r"\b(?:sex|gender)>? *[:=] *(\w+)", r"\A[-?\d]+ ([MF])\b") or "")

    @property
    def age(self) -> float | None:
        return parse_age(self._find(r"\bage>? *[:=] *(\S+)", r"\A(\d+) [MF]\b") or "")

    @property
    def targets(self) -> dict[str, str]:
        """The comments' fields, such as "Dx: 164889003" or "<diagnoses>: none". The first one counts."""
        fields = _TAGGED_FIELD.findall(self.comments) + _FIELD.findall(self.comments)
        return {name.strip(): value.strip() for name, value in reversed(fields)}

    @property
    def same_tape(self) -> str | None:
        """Another record that the comments say is of the same person."""
        return self._find(r"same\s+(?:analog\s+)?(?:tape|subject|patient)\s+as\s+record\s+(\w+)")

    def _find(self, *patterns: str) -> str | None:
        if not self.comments:
            return None
        matches = (re.search(pattern, self.comments, re.IGNORECASE | re.MULTILINE) for pattern in patterns)
        return next((match[1] for match in matches if match), None)

    def lacks_signal(self) -> bool:
        """Whether none of the record's signal files is there, or it never had any."""
        files = {channel.file for channel in self.channels}
        return not self.segments and not any(os.path.lexists(self.path.parent / name) for name in files)

    def segment_path(self, name: str) -> Path:
        return self.path.with_name(f"{name}.hea")


def read_header(path: Path) -> WfdbHeader:
    lines = [" ".join(line.split()) for line in read_text(path, MAX_HEADER_BYTES).split("\n")]
    comments = "\n".join(line.lstrip("# ") for line in lines if line.startswith("#"))
    first, *rest = [line for line in lines if line and not line.startswith("#")] or [""]
    lost_lead = None
    if rest and (merged := _MERGED.fullmatch(first)):
        # The channels of one file share a format, so the next line says how to step over the lost one.
        first, lost_lead = merged.groups()
        rest.insert(0, " ".join(rest[0].split()[:2]))
    record = _match(_RECORD, first, path, "NAME SIGNALS RATE SAMPLES")
    segment_count = _count_segments(record["name"], rest)
    count = segment_count or int(record["channels"])
    if int(record["channels"]) > MAX_CHANNELS:
        raise UserError(f"{path} claims {record['channels']} signals; the limit is {MAX_CHANNELS}.")
    if len(rest) != count:
        kind = "segments" if segment_count else "signals"
        raise UserError(f"{path} announces {count} {kind} but describes {len(rest)}. Correct the header.")
    channels, segments = [], []
    for number, line in enumerate(rest, 1):
        if segment_count:
            name, frames = _match(_SEGMENT, line, path, "NAME SAMPLES").groups()
            segments.append((name, int(frames)))
        else:
            match = _match(_CHANNEL, line, path, "FILE FORMAT GAIN ...")
            channels.append(_parse_channel(match, number, path.parent))
    fs, length = float(record["fs"] or 0) or None, int(record["frames"] or 0) or None
    # WFDB puts the time before the date. The headers of the CinC challenges put it after.
    date = next((word for word in (record["when"] or "").split() if re.search("[-/]", word)), None)
    return WfdbHeader(path, fs, length, channels, segments, comments, date, lost_lead)


def _count_segments(name: str, lines: list[str]) -> int:
    """Return the 3 of "record/3". In "mitdb/100", followed by signal lines, the slash ends a folder."""
    match = re.search(r"/([0-9]{1,9})$", name)
    describes_signal = lines and (len(lines[0].split()) > 2 or re.match(r"\S+\.(?:dat|mat) ", lines[0]))
    return int(match[1]) if match and not describes_signal else 0


def _locate_file(written: str, folder: Path) -> str:
    """Return a signal file's path from its header's folder.

    Some headers name the folder in which they were made. The file then lies beside the header.
    """
    if not re.search(r"[/\\]", written):
        return written
    path = PurePosixPath(written.replace("\\", "/"))
    in_subfolder = len(path.parts) > 1 and not path.is_absolute() and os.path.isfile(folder / path)  # noqa: PTH113
    return str(path) if in_subfolder and ":" not in written else path.name or written


def _match(pattern: re.Pattern[str], line: str, path: Path, expected: str) -> re.Match[str]:
    match = pattern.fullmatch(line)
    if not match:
        raise UserError(f"{path}: the header line '{line[:80]}' should read {expected}. Correct the header.")
    return match


def _parse_channel(match: re.Match[str], number: int, folder: Path) -> Channel:
    numbers = dict(enumerate(int(float(number)) for number in (match["numbers"] or "").split()))
    zero = numbers.get(1, 0)
    return Channel(
        file=_locate_file(match["file"], folder),
        format=int(match["format"]),
        per_frame=int(match["per_frame"] or 1) or 1,
        skew=int(match["skew"] or 0),
        offset=int(match["offset"] or 0),
        gain=float(match["gain"] or 0),
        baseline=int(match["baseline"] or zero),
        unit=match["unit"] or "mV",
        first_value=numbers.get(2, zero),
        checksum=numbers.get(3) or None,  # Writers that compute none put 0.
        name=match["name"] or f"signal {number}",
    )


def list_record_files(header: WfdbHeader) -> list[Path]:
    """Return the other files that make up a record, whether or not they exist."""
    parts = [header.path.parent / channel.file for channel in header.channels]
    for name, _ in header.segments:
        parts.append(header.segment_path(name))
        try:
            parts += [header.path.parent / channel.file for channel in read_header(parts[-1]).channels]
        except UserError:
            continue  # a gap, or a fault that reading the record reports
    return list(dict.fromkeys(parts))
