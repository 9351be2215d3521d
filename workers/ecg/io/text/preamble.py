"""What devices write above their samples: the rate, the unit, the leads and the date."""

import json
import re
from dataclasses import dataclass, field

_KEYS = {
    "rate": r"sampl(?:e|ing)[ _]?(?:rate|freq\w*)|samples per second|fs|s?rate"
    r"|(?:abtast|mess)(?:rate|frequenz)|fr[eé]quence d.[eé]chantillonnage|frecuencia de muestreo",
    "unit": r"units?|einheit|unit[eé]|unidad",
    "leads": r"leads?|labels?|channels?|ableitung|d[eé]rivation|derivaci[oó]n",
    "date": r"(?:record(?:ed|ing)[ _])?date|(?:aufzeichnungs|aufnahme)?datum",
}
_LINES = {
    key: re.compile(
        rf"(?:{names}) ?(?:[(\[](\w+)[)\]]|_(hz))?['\"]? ?(?:[:=,;\t|]|(?= \d\d))[ :=,;\t|'\"]*(.*)", re.I
    )
    for key, names in _KEYS.items()
}
_RATE = re.compile(r"([0-9]{1,9}(?:[.,][0-9]{1,20})?)[ ,;\t\xa0]*(k)?(?:hz|hertz|sps|samples/s\w*)?", re.I)
_EDGES = " \t#%/,;|'\""


@dataclass
class Preamble:
    fs: float | None = None
    unit: str = ""
    names: list[str] = field(default_factory=list)
    date: str | None = None

    def take(self, line: str) -> bool:
        """Note what a line states, and return whether it stated something."""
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
