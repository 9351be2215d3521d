"""`--layout`: a pattern that says where in a recording's path its subject stands."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.metadata import find_date_order, parse_date
from workers.ecg.sources.catalogue import ONE_FILE, FileSource, ListedRecording, sort_listings
from workers.ecg.sources.names import spell_name
from workers.errors import UserError, suggest

_EXAMPLES = "as in '*/{subject}/*' or '{date}-{subject}-*'"
_DATE = r"[0-9]{4}[-_.]?[0-9]{2}[-_.]?[0-9]{2}|[0-9]{1,2}[-_.][0-9]{1,2}[-_.][0-9]{4}"
# Each field takes as little as it can, so "{subject}_*" ends the subject at the first underscore.
_FIELDS = {"subject": "[^/]+?", "date": _DATE, "label": "[^/]+?"}
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}
_PIECES = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?)")
_MOST_STARS = 8  # The time to find that a long name does not fit grows steeply with them.


def apply_layout(source: FileSource, layout: str) -> FileSource:
    """Take each recording's subject, and its date and label if the pattern has them, from its path."""
    found = [match_layout(layout, listing.path) for listing in source.listings]
    if not any(found):
        example = "/".join(strip_suffix(source.listings[0].path).parts[-4:])
        raise UserError(
            f"The layout '{layout}' fits no recording in {source.name}. It is matched against the end of "
            f"a path such as {spell_name(example)}; * stands for any text within one name."
        )
    days = [re.sub("[_.]", "-", fields.get("date", "")) for fields in found]
    order = find_date_order(days)
    listings = [
        _fill_in(listing, fields, order, layout)
        for listing, fields in zip(source.listings, found, strict=True)
    ]
    described = source.layout if source.layout == ONE_FILE else f"by the layout {layout}"
    return replace(source, listings=sort_listings(listings), layout=described, layout_note=None)


def fits_layout(source: FileSource, layout: str) -> bool:
    """Whether the pattern fits every recording, and finds several subjects."""
    subjects = {match_layout(layout, listing.path).get("subject") for listing in source.listings}
    return None not in subjects and len(subjects) > 1


def match_layout(layout: str, path: Path) -> dict[str, str]:
    """Return the pattern's fields in this path, or nothing if it does not fit."""
    pattern = _compile(layout)
    for candidate in (strip_suffix(path), path) if path.name else ():  # The pattern may name the suffix.
        names = spell_name(candidate.as_posix()).split("/")
        for first in reversed(range(len(names))):
            if match := pattern.fullmatch("/".join(names[first:])):
                return match.groupdict()
    return {}


@cache
def _compile(layout: str) -> re.Pattern[str]:
    # The shell of Windows passes single quotes on.
    text = spell_name(layout).strip(" '\"").replace("\\", "/").removeprefix("./")
    text += "**/*" if text.endswith("/") else ""
    parts: list[str] = []
    named = set()
    for piece in _PIECES.split(text):
        name = piece[1:-1].strip().casefold()
        if not re.fullmatch(r"\{[^{}]*\}", piece):
            if "{" in piece or "}" in piece:
                raise UserError(f"The layout '{layout}' has a brace without its partner.")
            parts.append(_WILDCARDS.get("*" if set(piece) == {"*"} else piece, re.escape(piece)))
        elif name not in _FIELDS:
            raise UserError(
                f"A layout has no field {piece}. {suggest(name, _FIELDS)} Write * for other text."
            )
        else:
            parts.append(f"(?P={name})" if name in named else f"(?P<{name}>{_FIELDS[name]})")
            named.add(name)
    if "subject" not in named:
        raise UserError(f"The layout '{layout}' must say where {{subject}} stands, {_EXAMPLES}.")
    if text.count("*") > _MOST_STARS:
        raise UserError(f"The layout '{layout}' has more than {_MOST_STARS} stars. Give only the path's end.")
    return re.compile("".join(parts))


def _fill_in(
    listing: ListedRecording, fields: dict[str, str], order: str | None, layout: str
) -> ListedRecording:
    if not fields:
        problem = listing.problem or f"{listing.name} does not fit the layout '{layout}'."
        return replace(listing, problem=problem)
    listing = replace(listing, subject=fields["subject"])
    if "label" in fields:
        listing = replace(listing, targets=listing.targets | {"label": fields["label"]})
    if "date" not in fields:
        return listing
    try:
        day = parse_date(fields["date"].replace("_", "-"), order).date().isoformat()
    except ValueError as error:
        warning = f"{error} It is left out; a layout reads dates such as 20240301 and 2024-03-01."
        return replace(listing, warnings=(*listing.warnings, warning))
    return replace(listing, facts=listing.facts | {"date": day})
