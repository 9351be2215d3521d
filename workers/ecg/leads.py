"""Telling ECG leads from other channels, and one lead from another, by name."""

import re
from collections.abc import Sequence

from workers.ecg.recording import Recording
from workers.errors import UserError

_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_FILLER = re.compile(r"ecg|ekg|lead|ableitung|d[eé]rivation|derivaci[oó]n|\b(?:raw|unfiltered|mdc|mod)\b")
_SAYS_ECG = re.compile(r"(?<![a-z])(?:ecg|ekg|lead|ableitung|d[eé]rivation|derivaci[oó]n)|(?:ecg|ekg)\b")
_LEAD = re.compile(
    r"i{1,3}|av[rlf]|(?:v[1-9]?r?){1,2}|mv[1-6]|v[xyz]|mcl\d?|ml\d|c[cms][1-6]|d[1-4]|[ae]s|ai"
)
_PROCESSED = re.compile(r"(?<!un)(?<!unge)filt|clean|smooth|denois")
_OTHER = re.compile(
    r"resp|breath|atmung|flow|thora|abdo|press|druck|pleth|ppg|spo2|sao2|co2|eeg|emg|eog|accel|gyro|temp|"
    r"time|zeit|date|count|index|sample|marker|event|annot|label|status|quality|trigger|batter|puls|rate|"
    r"peak|interval|frame|packet|unnamed|leads? ?off|"
    r"\b(?:[an]?i?bp|art|pap|cvp|icp|hr|bpm|rr|ibi|eda|gsr|bvp|pcg|scg|acc ?[xyz]?|n?seq|id|idx|nr|no|"
    r"age|sex|class|target|beat|(?:fp|af|f|fc|ft|c|t|tp|cp|p|po|o)(?:z|\d\d?))(?:\b|\d)"
)


def scale_to_millivolts(unit: str) -> float | None:
    """Return how many mV one of `unit` is, or None if it is no voltage."""
    unit = re.sub(r"volts?$", "v", unit.replace(" ", "").casefold())
    return _MILLIVOLTS.get(re.sub("^(?:\N{GREEK SMALL LETTER MU}|mi[ck]ro)", "u", unit).replace("milli", "m"))


def normalise_lead(name: str) -> str:
    """Return one spelling for all of a lead's names: II, ii, MLII, "ECG II" and "Lead II" give "ii"."""
    words = _split_words(name)
    core = _FILLER.sub("", words).replace(" ", "")
    return re.sub(r"^(?:ml|d)(?=i{1,3}$)", "", core) or words


def names_ecg(name: str) -> bool:
    """Whether the name itself says that the channel is ECG."""
    said = _SAYS_ECG.search(_split_words(name)) or _LEAD.fullmatch(normalise_lead(name))
    return bool(said) and not names_other(name)


def names_other(name: str) -> bool:
    """Whether the name says that the channel is something else, such as respiration or a counter."""
    words = _split_words(name)
    if _SAYS_ECG.search(words):
        words = re.sub(r"\b(?:c\d|samples?|thora\w*|abdo\w*)\b", "", words)
    return bool(_OTHER.search(words))


def select_leads(names: Sequence[str], units: Sequence[str], where: str) -> tuple[list[int], list[str]]:
    """Return which channels are raw ECG, and warnings. A unit that the file does not state is ""."""
    warnings = []
    chosen = [index for index, name in enumerate(names) if names_ecg(name)]
    if not chosen:
        chosen = [
            index
            for index, (name, unit) in enumerate(zip(names, units, strict=True))
            if not names_other(name) and (not unit or scale_to_millivolts(unit))
        ]
        taken = ", ".join(f"'{names[index]}'" for index in chosen[:12])
        warnings.append(f"No channel is named as ECG; took {taken} for it.")
    if not chosen:
        raise UserError(
            f"{where} has no ECG channel, only: {', '.join(names[:20]) or 'none'}. "
            "If one of them is ECG, name it so, as in 'ECG' or 'II'."
        )
    raw = [index for index in chosen if not _PROCESSED.search(names[index].casefold())]
    if not raw:
        warnings.append("It holds only filtered ECG.")
    return raw or chosen, warnings


def choose_lead(recording: Recording, name: str | None) -> int:
    """Return the row of the lead of that name in any spelling; by default lead II, else the first."""
    if name in recording.leads:
        return recording.leads.index(name)
    spellings = [normalise_lead(lead) for lead in recording.leads]
    wanted = normalise_lead(name or "II")
    if wanted in spellings:
        return spellings.index(wanted)
    if name:
        raise UserError(
            f"{recording.name} has no lead '{name}'. Choose one of its leads: {', '.join(recording.leads)}."
        )
    return 0


def _split_words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.casefold()).strip()
