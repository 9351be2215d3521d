"""Whose each recording in a folder is, when no table and no `--layout` says so.

A wrong answer is silent and flatters every score. So a few stated rules decide, and wherever another part of
the paths could be the subject, a note says what was taken and how to choose otherwise.
"""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from workers.ecg.io.metadata import natural_sort_key
from workers.ecg.io.wfdb.header import WfdbHeader

_DATE = r"(?:19|20)\d\d[-_.]\d\d[-_.]\d\d"
# A name that says "this is a person", such as Person_01 or patient104.
_PERSON = re.compile(
    r"(?:person|patient|participant|subject|subj|sub|user|volunteer|proband)(?:[-_ .].+|\d.*)", re.IGNORECASE
)
# A name that says "this is an occasion, or a part of the data", such as Session-3L, week2 or train.
_OCCASION = re.compile(
    r"(?:\d+[-_ .]?)?"
    r"(?:session|sess|ses|visit|day|week|month|timepoint|baseline|follow[-_ ]?up|pre|post|before|after"
    r"|rest|exercise|train|training|test|testing|val|valid|validation|fold|batch)"
    rf"(?:[-_ .]?\d+[a-z]?|[-_ .][a-z]|[-_ .]?set)?|{_DATE}",
    re.IGNORECASE,
)
# What is left of a name that only counts one person's recordings, such as rec_1, once its digits are gone.
_COUNTING = re.compile(r"|r|s|t|v|rec|record|recording|ecg|ekg|run|trial|take|data|signal", re.IGNORECASE)
_HEADER_FIELDS = ("subject_id", "patient_id")
_FIELD_END = re.compile(r"([-_ .]+)")
_MANY_FILES = 8  # So many numbered files in each of fewer folders could as well be a file for each person.


@dataclass(frozen=True)
class Subjects:
    by_name: dict[str, str]  # the subject of each recording
    layout: str  # for people: how they were told apart
    note: str | None = None  # what else could be the subject


def find_subjects(names: list[str], headers: dict[str, WfdbHeader]) -> Subjects:
    """`names` are the recordings' paths below their common folder, without suffixes."""
    paths = {name: name.split("/") for name in names}
    occasions = _count_occasion_levels(list(paths.values()))
    below = {name: parts[occasions:] for name, parts in paths.items()}
    depth = _find_person_depth(below, headers)
    by_name = {name: "/".join(parts[:-1][:depth] or parts) for name, parts in below.items()}
    if not depth:
        _join_same_tapes(by_name, headers)
    stated = _read_stated_subjects(names, headers)
    if stated and _is_same_grouping(stated, by_name):
        return Subjects(by_name, _describe(depth))
    if stated:
        return Subjects(stated, "named in the headers")

    layout = _describe(depth)
    tails = [parts[depth - 1 :] for parts in below.values() if len(parts) > depth]
    other = _suggest_below_folders(tails) if depth else _suggest_in_file_names(sorted(set(by_name.values())))
    if occasions:
        above = sorted({"/".join(parts[:occasions]) for parts in paths.values()}, key=natural_sort_key)
        layout += f", below {above[0]} and its like"
        other = other or "/".join(["{subject}", *"*" * (len(next(iter(paths.values()))) - 1)])
    levels = statistics.mode(map(len, below.values())) - depth if depth else 0
    taken = "{subject}" + "/*" * levels
    return Subjects(by_name, layout, other and write_note(by_name.values(), layout, taken, other))


def write_note(subjects: Iterable[str], layout: str, taken: str, other: str) -> str:
    """Say what was taken for the subjects, with the pattern that confirms it and one for another choice."""
    found = sorted(set(subjects), key=natural_sort_key)
    return (
        f"The paths do not settle who is who. {len(found):,} subjects were taken, such as "
        f"{' and '.join(found[:2])} ({layout}). If these are not the people, every score is wrong. "
        f"Confirm them with --layout '{taken}', or choose others, as with --layout '{other}'."
    )


def _describe(depth: int) -> str:
    return "a folder per subject" if depth else "a subject per file"


def _count_occasion_levels(paths: list[list[str]]) -> int:
    """Count the top levels whose folders are all named as visits or as parts of the data."""
    levels = 0
    while all(len(parts) > levels + 1 and _OCCASION.fullmatch(parts[levels]) for parts in paths):
        levels += 1
    return levels


def _find_person_depth(paths: dict[str, list[str]], headers: dict[str, WfdbHeader]) -> int:
    """Return the highest level of folders that can be people, or 0 if there is none.

    Databases also use folders only to keep them small. If most folders at one level hold both sexes, that
    level is not used as the subject.
    """
    for depth in range(1, max(map(len, paths.values()))):
        sexes = defaultdict(set)
        for name, parts in paths.items():
            if len(parts) > 1 and name in headers and (sex := headers[name].sex):
                sexes[tuple(parts[:-1][:depth])].add(sex)
        if sum(len(found) > 1 for found in sexes.values()) <= len(sexes) / 2:
            return depth
    return 0


def _join_same_tapes(subjects: dict[str, str], headers: dict[str, WfdbHeader]) -> None:
    alone = dict(subjects)
    for name, header in headers.items():
        if other := header.same_tape:
            folder, slash, _ = name.rpartition("/")
            subjects[name] = min(
                alone[name], alone.get(folder + slash + other, alone[name]), key=natural_sort_key
            )


def _read_stated_subjects(names: list[str], headers: dict[str, WfdbHeader]) -> dict[str, str]:
    """Return what the headers say in a field such as MIMIC's "<subject_id>:", if all that can be read do."""
    stated = {}
    for name, header in headers.items():
        fields = {key.casefold().replace(" ", "_"): value for key, value in header.targets.items()}
        stated[name] = next((fields[key] for key in _HEADER_FIELDS if fields.get(key)), "")
        if not stated[name]:
            return {}
    is_placeholder = len(set(stated.values())) < 2  # An anonymiser may write one value everywhere.
    if is_placeholder or len(stated) < len(names) / 2:
        return {}
    return {name: stated.get(name, name) for name in names}


def _is_same_grouping(first: dict[str, str], second: dict[str, str]) -> bool:
    pairs = {(first[name], second[name]) for name in first}
    return len(pairs) == len(set(first.values())) == len(set(second.values()))


def _suggest_below_folders(paths: list[list[str]]) -> str | None:
    """Return a layout with the subject below these folders, unless their names or contents rule that out."""
    folders = Counter(parts[0] for parts in paths)
    if all(map(_PERSON.fullmatch, folders)) or max(folders.values()) == 1:
        return None
    levels = Counter(map(len, paths)).most_common(1)[0][0]
    usual = [parts for parts in paths if len(parts) == levels]
    for level in range(1, levels):
        if _could_be_people([(parts[0], parts[level]) for parts in usual]):
            if level < levels - 1:
                return "/".join([*"*" * level, "{subject}", *"*" * (levels - level - 1)])
            return _suggest_in_file_names([parts[-1] for parts in usual]) or "{subject}"
    return None


def _could_be_people(pairs: list[tuple[str, str]]) -> bool:
    """Whether the second names of these pairs could be people, instead of the folders that hold them."""
    inside = defaultdict(set)
    for folder, name in pairs:
        inside[folder].add(name)
    names = {name for _, name in pairs}
    if max(map(len, inside.values())) == 1 or all(map(_OCCASION.fullmatch, names)):
        return False
    if all(re.search(rf"(?<![^\W_]){re.escape(folder)}(?![^\W_])", name) for folder, name in pairs):
        return False  # The names repeat the folder's, as in ann/ann_1.
    if len(inside) >= 2 * len(names):
        return False  # Many folders share a few names, as in ann/supine and bo/supine.
    if not all(_COUNTING.fullmatch(re.sub(r"[\W\d_]", "", name)) for name in names):
        return True
    if all(re.search(_DATE, name) for name in names):
        return False
    # The numbers of a person's recordings start again in each folder. Those of people do not.
    start_again = len(names) < sum(map(len, inside.values()))
    each = statistics.median(map(len, inside.values()))
    return not start_again or (each >= _MANY_FILES and each > len(inside))


def _suggest_in_file_names(names: list[str]) -> str | None:
    """Return a layout such as "{subject}_*" if the first part that varies among the names recurs in many."""
    stems = [re.sub(_DATE, "20000101", name.rpartition("/")[2]) for name in names]
    rows = [_FIELD_END.split(stem) for stem in stems]  # The fields, with what separates them in between.
    pattern = ""
    for place in range(0, min(map(len, rows)), 2):
        values = [row[place] for row in rows]
        after = "".join(rows[0][place + 1 : place + 2])
        if all(re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d", value) for value in values):
            pattern += "{date}" + after
        elif len(set(values)) == 1:
            pattern += values[0] + after
        elif all(map(_OCCASION.fullmatch, values)):
            pattern += "?" * len(values[0]) + after if len(set(map(len, values))) == 1 else "*" + after
        elif _recurs(values):
            return pattern + "{subject}" + (after and after + "*")
        else:
            tail = _suggest_within_field(values)
            return tail and pattern + tail + (after and after + "*")
    return None


def _suggest_within_field(values: list[str]) -> str | None:
    """The same for names such as s01r2 or p7b, where a number is followed by letters."""
    matches = [match for value in values if (match := re.fullmatch(r"(\D*\d+)([a-zA-Z]+)(\d*)", value))]
    if len(matches) < len(values) or not _recurs([match[1] for match in matches]):
        return None
    tails = {len(match[2] + match[3]) for match in matches}
    return "{subject}" + ("?" * tails.pop() if len(tails) == 1 else matches[0][2] + "*")


def _recurs(values: list[str]) -> bool:
    """Whether there are several values, and at least half of them stand more than once."""
    counts = Counter(values)
    return len(counts) > 1 and sum(count for count in counts.values() if count > 1) >= len(values) / 2
