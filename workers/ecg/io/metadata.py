"""Who and when: dates, sexes, ages and the order of names, as people write them."""

import datetime
import re
import unicodedata
from collections.abc import Iterable

_SEXES = {
    **dict.fromkeys(("f", "female", "w", "woman", "weiblich", "femme", "mujer"), "female"),
    **dict.fromkeys(("ж", "жен", "женский", "女", "女性", "여", "여성"), "female"),
    **dict.fromkeys(("м", "муж", "мужской", "男", "男性", "남", "남성"), "male"),
    **dict.fromkeys(("m", "male", "man", "männlich", "homme", "hombre"), "male"),
}
_UNKNOWN = {"", "-", "?", "na", "n/a", "nan", "none", "null", "unknown", "#n/a"}
_TIME = r"(?:(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d))?.*)?"
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))" + _TIME)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)" + _TIME)
_EAST_ASIAN = re.compile(r"^(\d{4})(?: ?[年년] ?|\. )(\d\d?) ?[月월.] ?(\d\d?) ?[日일.]?")
_MONTH = r"(?P<month>[^\W\d_]{3,12})"
_WORDED = (
    re.compile(
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|er)?[-./ ]*(?:de )?{_MONTH}[-,./ ]*(?:de )?(?P<year>\d{{4}}|\d\d)\b"
    ),
    re.compile(rf"{_MONTH}[-./ ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-,./ ]+(?P<year>\d{{4}})\b"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
# How the months begin in English, German, Dutch, the Nordic and Romance languages, and Russian.
_MONTHS = (
    "j[aä]n|ene|gen|янв",
    "f[eé][bv]|фев",
    "m[aä]r|maa|mrt|mrz|мар",
    "a[pvb]r|апр",
    "ma[yijg]|mei|ма[йя]",
    "jun|juin|giu|июн",
    "jul|juil|lug|июл",
    "aug|ao[uû]|ago|авг",
    "se[pt]|сен",
    "o[ckut]t|окт",
    "nov|ноя",
    "d[eéi][czs]|дек",
)
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)


def natural_sort_key(name: str) -> tuple[list[str | int], str]:
    """A sort key under which rec_2 comes before rec_10."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def is_unknown(text: str) -> bool:
    return text.strip().casefold() in _UNKNOWN


def parse_sex(text: str) -> str | None:
    return _SEXES.get(unicodedata.normalize("NFKC", text).strip().rstrip(".").casefold())


def parse_age(text: str) -> float | None:
    """Return years, or None for what is no age, such as the -1 or 300 with which databases hide one."""
    match = re.fullmatch(
        r"(\d{1,3}(?:[.,]\d+)?(?:e[-+]?\d\d?)?) *(?:y|yrs?|years?)?", text.strip(), re.IGNORECASE
    )
    age = float(match[1].replace(",", ".")) if match else None
    return age if age is not None and age <= 125 else None


def find_date_order(texts: Iterable[str]) -> str | None:
    """Return "dmy" or "mdy" if some of these dates can be read only that way, and none only the other."""
    matches = [match for text in texts if (match := _YEAR_LAST.fullmatch(text.strip()))]
    day_first = any(int(match[1]) > 12 for match in matches)
    month_first = any(int(match[3]) > 12 for match in matches)
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def parse_date(text: str, order: str | None = None) -> datetime.datetime:
    """Read a date and its time, if any, or raise ValueError with a sentence that gives the cause.

    Dots mean day.month.year. With slashes or dashes, a date that could be either needs `order`.
    """
    text = _EAST_ASIAN.sub(r"\1-\2-\3 ", text.strip(), count=1).strip()
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups()[:5] if part)
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        order = order or ("dmy" if match[2] == "." or day == month else find_date_order([text]))
        if order is None and 0 < day <= 12 and 0 < month <= 12:
            raise ValueError(f"The date '{text}' is ambiguous: day or month may come first.")
        if order == "mdy":
            day, month = month, day
        if len(match[4]) == 2:
            year += 1900 if year >= 69 else 2000
    else:
        return _parse_worded(text)
    hour, minute, second = (int(part or 0) for part in match.groups()[-3:])
    if half := re.search(r"([ap])m\b", text.casefold()):
        hour = hour % 12 + 12 * (half[1] == "p")
    try:
        return datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        raise ValueError(f"'{text}' is not a date of the calendar.") from None


def _parse_worded(text: str) -> datetime.datetime:
    folded = _WEEKDAY.sub("", text.casefold())
    for pattern in _WORDED:
        match = pattern.match(folded)
        months = [n for n, stems in enumerate(_MONTHS, 1) if match and re.match(stems, match["month"])]
        if match and months:
            return parse_date(f"{match['day']}.{months[0]}.{match['year']} {_find_time(folded)}")
    raise ValueError(f"'{text[:40]}' is not a date.")


def _find_time(text: str) -> str:
    match = re.search(r"\d\d?:\d\d.*", text)
    return match[0] if match else ""


def parse_excel_date(text: str) -> datetime.datetime | None:
    """Read a date that Excel wrote as a count of days, such as 45365 or 45365.40; None if it is not one."""
    if not re.fullmatch(r"[1-7][0-9]{4}(?:[.,][0-9]+)?", text.strip()):
        return None
    return _EXCEL_EPOCH + datetime.timedelta(seconds=round(86_400 * float(text.replace(",", "."))))


def count_years(birth: str | None, day: str | None) -> float | None:
    """Return the age in whole years on an ISO day, from a date of birth that starts YYYYMMDD."""
    if not (day and birth and re.match("[0-9]{8}", birth)):
        return None
    return parse_age(str((int(day.replace("-", "")) - int(birth[:8])) // 10_000))


def read_day(text: str | None, order: str | None, warnings: list[str]) -> str | None:
    """Return the ISO day of a date inside a recording. One that cannot be read adds a warning."""
    if text is None or is_unknown(text):
        return None
    try:
        return parse_date(text, order).date().isoformat()
    except ValueError as error:
        warnings.append(f"{error} It is left out; a manifest can give it as YYYY-MM-DD.")
        return None
