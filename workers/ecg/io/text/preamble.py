"""What devices write above their samples: the rate, the unit, the leads and the date.

A line with a known label is certain. In any other language, a line is judged by its value: a frequency, a
voltage unit, a lead's name or a date.
"""

import json
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field

from workers.ecg.io.metadata import parse_date, parse_excel_date
from workers.ecg.io.text.columns import SECONDS, TIME_NAME, is_unit
from workers.ecg.leads import names_ecg, normalise_lead, scale_to_millivolts
from workers.ecg.limits import MAX_FS

_KEYS = {
    "rate": r"sampl(?:e|ing)[ _]?(?:rate|freq\w*)|samples per second|fs|s?rate"
    r"|(?:abtast|mess)(?:rate|frequenz)|fr[eé]quence d.[eé]chantillonnage|frecuencia de muestreo"
    r"|частота дискретизации|采样频?率|サンプ(?:ル|リング)(?:レート|周波数)",
    "unit": r"units?|einheit|unit[eé]|unidad",
    "leads": r"leads?|labels?|channels?|ableitung|d[eé]rivation|derivaci[oó]n",
    "date": r"(?:record(?:ed|ing)[ _])?date|(?:aufzeichnungs|aufnahme)?datum|fecha|дата|日付|日期|날짜",
}
_LINES = {
    key: re.compile(
        rf"(?:{names}) ?(?:[(\[](\w+)[)\]]|_(hz))?['\"]? ?(?:[:=,;\t|]|(?= \d\d))[ :=,;\t|'\"]*(.*)", re.I
    )
    for key, names in _KEYS.items()
}
_HERTZ = (
    r"hz|h[ea]rt?[zcs]\w*|sps|samples?/s\w*|гц|герц\w*|χερτζ|ヘルツ|赫[兹茲]?|헤르츠|هرتز|הרץ|เฮิรตซ์|हर्ट्ज़?"
)
_NUMBER = r"[0-9]{1,9}(?:[.,][0-9]{1,20})?(?:e-?[0-9]{1,3})?"
_RATE = re.compile(rf"({_NUMBER})[ ,;\t\xa0]*([kк])?(?:{_HERTZ})?", re.I)
_FREQUENCY = re.compile(
    rf"(?<![-\u2013~.\w])({_NUMBER})[ ,;\t\"]*([kк])?(?:{_HERTZ})(?![a-z])"
    rf"|[(\[]([kк])?(?:{_HERTZ})[)\]][ :=,;\t\"]*({_NUMBER})",
    re.I,
)
_INTERVAL = re.compile(rf"({_NUMBER})[ ,;\t]*([^\W\d]+)( ?/ ?\w+| per sample)?", re.I)
_ABOUT_FILTER = re.compile(
    r"filt|notch|pass|band|mains|power|line freq|cut|[hl]pf|netz|kerb|фильтр|フィルタ|滤波|濾波|필터", re.I
)
# Cut-offs and mains lie below 100 Hz, but for the usual low pass of a diagnostic ECG.
_SLOWEST_UNLABELLED, _USUAL_LOW_PASS = 100, 150
_TELLING_RATES = (250, 256, 500, 512)  # No weight, height or heart rate has these values.
_RECORDING_DATE = re.compile(
    r"dat[ao]|päivä|tarih|tanggal|ngày|.*(?:record|registr|записи|記録|测量).*", re.I
)
_OTHER_DATE = re.compile(r"birth|dob|born|geb|naiss|nac|nasc|рожд|生|생|export|print|sav", re.I)
_FACT = re.compile(r"([^:=,;\t|]+?)['\"]? ?([:=,;\t|])[ :=,;\t|'\"]*(.+)")
_EDGES = " \t#%/,;|'\""
_LONGEST_LINE = 1000


@dataclass(frozen=True)
class Fact:
    """A line such as "Unit,µV" or "ChannelTitle= ECG Resp"."""

    label: str
    mark: str  # between the label and the values
    text: str  # all the values

    @property
    def values(self) -> list[str]:
        return [value.strip(_EDGES + "[]") for value in re.split("[,;\t|]", self.text)]


def split_fact(line: str) -> Fact | None:
    match = _FACT.fullmatch(unicodedata.normalize("NFKC", line[:_LONGEST_LINE]).strip(_EDGES + "-"))
    return Fact(match[1].strip(), match[2], match[3]) if match else None


@dataclass
class Preamble:
    fs: float | None = None
    unit: str = ""
    names: list[str] = field(default_factory=list)
    date: str | None = None
    # What lines with unknown labels suggest. It is used only where nothing else gives the rate or the date.
    likely_fs: float | None = None
    likely_fs_line: str = ""
    likely_date: str | None = None

    def take(self, line: str) -> bool:
        """Note what a line states under a known label, and return whether it stated something."""
        text = line.strip(_EDGES)
        if text.startswith("{"):
            return self._take_opensignals(text)
        for key, pattern in _LINES.items():
            if match := pattern.fullmatch(text):
                return self._take_value(key, match[3].strip(_EDGES), match[1] or "")
        return False

    def _take_value(self, key: str, value: str, unit: str) -> bool:
        if key == "rate" and (rate := _RATE.fullmatch(value)):
            kilo = rate[2] or unit.casefold() == "khz"
            self.fs = float(rate[1].replace(",", ".")) * (1000 if kilo else 1)
        elif key == "unit" and not re.search("[,;\t]", value):
            self.unit = value
        elif key == "leads" and not value.isdigit():
            self.names = [name.strip(_EDGES) for name in re.split("[,;\t]", value)]
        elif key == "date" and re.search("[0-9]{2}", value):
            self.date = value
        else:
            return False
        return True

    def _take_opensignals(self, text: str) -> bool:
        try:
            device = next(iter(json.loads(text).values()))
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            names = [str(sensors.get(column, f"status {column}")) for column in device["column"]]
            self.fs, self.names = float(device["sampling rate"]), names
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            StopIteration,
            RecursionError,
            OverflowError,
        ):
            return False
        self.unit = "raw"
        self.date = str(device["date"]) if "date" in device else None
        return True


def read_preamble(lines: list[str]) -> Preamble:
    """Gather what the lines above a table state."""
    preamble = Preamble()
    unknown = [line[:_LONGEST_LINE] for line in lines if not preamble.take(line)]
    facts = [fact for line in unknown if (fact := split_fact(line))]
    units = {fact.text for fact in facts if _gives_voltage_unit(fact)}
    if len(units) == 1 and not preamble.unit:
        (preamble.unit,) = units
    rates = {rate: line for line in unknown for rate in _list_rates(unicodedata.normalize("NFKC", line))}
    # Any other frequency is that of a filter, which lies below half of the sampling rate.
    if rates and all(rate == max(rates) or rate <= max(rates) / 2 for rate in rates):
        preamble.likely_fs, preamble.likely_fs_line = max(rates), rates[max(rates)].strip()
    preamble.likely_date = _find_date(facts)
    return preamble


def _gives_voltage_unit(fact: Fact) -> bool:
    """In a row of headings such as "time,mV" or "Lead,V", the unit is one column's, or is a lead's name."""
    is_heading = is_unit(fact.label) or TIME_NAME.search(fact.label.casefold()) or fact.text == "V"
    return bool(scale_to_millivolts(fact.text)) and not is_heading


def _list_rates(line: str) -> list[float]:
    """Return the sampling rates in Hz that a line could state, as a frequency or as an interval."""
    rates, label_start = [], 0
    for match in _FREQUENCY.finditer(re.sub(r"(?<=[^\x00-\x7f\u2013])(?=[0-9])", " ", line)):
        if not _ABOUT_FILTER.search(match.string[label_start : match.end()]):
            kilo = match[2] or match[3]
            rates.append(float((match[1] or match[4]).replace(",", ".")) * (1000 if kilo else 1))
        label_start = match.end()
    fact = split_fact(line)
    text = fact.text if fact else line.strip(_EDGES)
    if fact and (unit_in_label := re.search(r"[(\[](\w+)[)\]]$", fact.label)):
        text += f" {unit_in_label[1]}"
    if quantity := _INTERVAL.fullmatch(line.strip(_EDGES)) or _INTERVAL.fullmatch(text):
        number, unit = float(quantity[1].replace(",", ".")), quantity[2].casefold()
        if unit in SECONDS and number:
            rates.append(round(1 / (number * SECONDS[unit]), 4))
        elif number in _TELLING_RATES and not re.search("[a-z]", unit) and not is_unit(unit):
            rates.append(number)  # The unit is in a script whose word for hertz is not listed.
    return [rate for rate in rates if _SLOWEST_UNLABELLED <= rate <= MAX_FS and rate != _USUAL_LOW_PASS]


def _find_date(facts: list[Fact]) -> str | None:
    """Tell the day of the recording from a date of birth: it has a time of day, or it is the later one."""
    timed: list[tuple[str, Fact]] = []
    untimed: list[tuple[str, Fact]] = []
    for fact in facts:
        if "excel" in fact.label.casefold():  # LabChart's count of days is the same in every country.
            days = re.fullmatch(_NUMBER, fact.values[0].replace("e+", "e"))
            if days and (moment := parse_excel_date(f"{float(fact.values[0]):f}")):
                return moment.isoformat()
        # A date has a year of four digits, and is no bare number such as an identifier.
        if (
            re.search(r"(?:19|20)\d\d", fact.text)
            and not fact.text.isdigit()
            and (day := _read_any_date(fact.text))
        ):
            has_time = bool(re.search(r"[ T](?!00:00:00)\d\d?:\d\d", fact.text))
            (timed if has_time else untimed).append((day, fact))
    # A file may have been created from a template long before the recording.
    candidates = sorted(timed, key=lambda pair: ("creat" in pair[1].label.casefold(), pair[0]))
    candidates += [pair for pair in untimed if _RECORDING_DATE.fullmatch(pair[1].label)]
    if not candidates and len(untimed) > 1:
        candidates = [max(untimed, key=lambda pair: pair[0])]
    return next((fact.text for _, fact in candidates if not _OTHER_DATE.search(fact.label)), None)


def _read_any_date(text: str) -> str | None:
    for order in ("dmy", "mdy"):
        try:
            return parse_date(text, order).isoformat()
        except ValueError:
            continue
    return None


def list_channels(lines: list[str], count: int) -> list[tuple[str, str]]:
    """Return the name and unit of each channel, if the lines above a table describe `count` of them."""
    lines = [line.strip(_EDGES) for line in lines]
    # BIOPAC writes "2 channels", and then two lines for each: its name and its unit.
    for start, line in enumerate(lines, 1):
        names, units = lines[start : start + 2 * count : 2], lines[start + 1 : start + 2 * count : 2]
        if re.fullmatch(rf"{count} [^\W\d]+", line) and len(units) == count and any(map(is_unit, units)):
            return list(zip(names, units, strict=True))
    # Others write all the values after one label, or repeat the label, perhaps numbered, for each channel.
    lists: dict[str, list[str]] = defaultdict(list)
    for fact in filter(None, map(split_fact, lines)):
        lists[re.sub(r"[\d\W_]+", " ", fact.label.casefold()).strip()] += fact.values
    fitting = {label: values for label, values in lists.items() if len(values) == count}
    named = [
        label for label, values in fitting.items() if any(_names_channel(label, name) for name in values)
    ]
    if not named:
        return []
    names = fitting[max(named, key=lambda label: bool(re.search("name|title|label", label)))]
    unit_lists = (
        values for values in fitting.values() if values != names and any(map(scale_to_millivolts, values))
    )
    return list(zip(names, next(unit_lists, [""] * count), strict=True))


def _names_channel(label: str, value: str) -> bool:
    """Whether the value names an ECG channel, and not a device or a file such as "ECG Logger 2"."""
    if re.search("name|title|label|lead|chann?el", label) and not re.search("file|device|app", label):
        return names_ecg(value)
    if names_ecg(label) and names_ecg(value):  # "Derivazione;II"
        return True
    if label and label in value.casefold():  # "Kytkentä,Kytkentä I", in any language
        return names_ecg(value.casefold().replace(label, " "))
    return normalise_lead(value) in ("ecg", "ekg") or (names_ecg(value) and not value.isascii())
