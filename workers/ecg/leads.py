"""Telling ECG leads from other channels, and one lead from another, by name."""

import re
import unicodedata
from collections.abc import Sequence

from workers.ecg.recording import Recording
from workers.errors import UserError

_MILLIVOLTS = {
    **dict.fromkeys(("v", "\N{CYRILLIC SMALL LETTER VE}", "伏"), 1e3),
    **dict.fromkeys(("mv", "мв", "毫伏"), 1.0),
    **dict.fromkeys(("uv", "мкв", "微伏"), 1e-3),
    "nv": 1e-6,
}
_ECG_WORD = r"ecg|ekg|экг|екг|心電図|心电图|心電圖|심전도"
_LEAD_WORD = r"lead|ableitung|d[eé]rivation|derivaci[oó]n|derivazione|derivação|afleiding|avledning"
_FILLER = re.compile(rf"{_ECG_WORD}|{_LEAD_WORD}|\b(?:raw|unfiltered|mdc|mod)\b")
_SAYS_ECG = re.compile(rf"(?<![a-z])(?:{_ECG_WORD}|{_LEAD_WORD}|ele[ck]tro[ck]ardiogra)|(?:ecg|ekg)\b")
_LEAD = re.compile(
    r"i{1,3}|av[rlf]|(?:v[1-9]?r?){1,2}|mv[1-6]|v[xyz]|mcl\d?|ml\d|c[cms][1-6]|d[1-4]|[ae]s|ai"
)
_STANDARD_LEAD = re.compile(r"(?<![a-z0-9])(?:i{1,3}|av[rlf]|v[1-9]r?)(?![a-z0-9])")
# A limb lead may be named by its two electrodes: left arm, right arm, left leg.
_LIMB_PAIRS = {
    "i": re.compile(r"\b(?:la ?ra|ra ?la)\b"),
    "ii": re.compile(r"\b(?:ll ?ra|ra ?ll)\b"),
    "iii": re.compile(r"\b(?:ll ?la|la ?ll)\b"),
}
_PROCESSED = re.compile(r"(?<!un)(?<!unge)filt|clean|smooth|denois")
_OTHER = re.compile(
    r"resp|breath|atmung|flow|thora|abdo|press|druck|pleth|ppg|spo2|sao2|co2|eeg|emg|eog|accel|gyro|temp|"
    r"time|zeit|date|count|index|sample|marker|event|annot|label|status|quality|trigger|batter|puls|rate|"
    r"peak|interval|frame|packet|unnamed|leads? ?off|"
    r"\b(?:[an]?i?bp|art|pap|cvp|icp|hrv?|bpm|rri?|nni|ibi|eda|gsr|bvp|pcg|scg|acc ?[xyz]?|n?seq|id|idx|nr|"
    r"no|age|sex|class|target|beat)(?:\b|\d)"
)
_SCALP_ELECTRODE = re.compile(r"\b(?:fp|af|f|fc|ft|c|t|tp|cp|p|po|o)(?:z|\d\d?)(?:\b|\d)")
# EEG machines put the type "EEG" before every channel, as in "EEG EKG1-REF".
_WRONG_TYPE = re.compile(r"^(?:eeg|emg|eog) ?(?=ecg|ekg)")
# An inverted lead, as in Cabrera's order. In "ECG-aVR" and "ECG - aVR", the dash only joins two words.
_INVERTED = re.compile(
    r"(?:(?<![^\s(\[_:])[-\u2212\u2013]|(?<![a-z])(?:minus|neg(?:ative)?|inv(?:erted)?)[ _-]?)"
    r"(?=(?:av[rlf]|i{1,3})(?![a-z0-9]))|(?<=av[rlf])[ _]?neg(?![a-z])",
    re.IGNORECASE,
)
_SAMPLES = re.compile(r"(?:raw )?samples?(?: values?| data)?")


def scale_to_millivolts(unit: str) -> float | None:
    """Return how many mV one of `unit` is, or None if it is no voltage."""
    unit = re.sub(r"volts?$", "v", unicodedata.normalize("NFKC", unit).replace(" ", "").casefold())
    return _MILLIVOLTS.get(re.sub("^(?:\N{GREEK SMALL LETTER MU}|mi[ck]ro)", "u", unit).replace("milli", "m"))


def normalise_lead(name: str) -> str:
    """Return one spelling for all of a lead's names: II, MLII, "ECG II", "Lead II" and LL-RA give "ii".

    An inverted lead is another lead: -aVR gives "-avr".
    """
    if _INVERTED.search(name):
        return "-" + _normalise_upright(_INVERTED.sub(" ", name))
    return _normalise_upright(name)


def _normalise_upright(name: str) -> str:
    words = _split_words(name)
    for lead, electrodes in _LIMB_PAIRS.items():
        if electrodes.search(words):
            return lead
    standard = _STANDARD_LEAD.findall(words)
    if len(standard) == 1 and _is_lead_title(words) and not names_other(name):
        return str(standard[0])
    core = _FILLER.sub("", words).replace(" ", "")
    return re.sub(r"^(?:ml|d)(?=i{1,3}$)", "", core) or words


def _is_lead_title(words: str) -> bool:
    """Whether the words around a lead's symbol say "ECG" or "lead", or are in another script."""
    return bool(_SAYS_ECG.search(words)) or not re.search("[a-z]", _STANDARD_LEAD.sub("", words))


def names_ecg(name: str) -> bool:
    """Whether the name itself says that the channel is ECG."""
    said = _SAYS_ECG.search(_split_words(name)) or names_standard_lead(name)
    return bool(said) and not names_other(name)


def names_standard_lead(name: str) -> bool:
    """Whether the name says which lead it is, as II and V1 do, and ECG does not."""
    return bool(_LEAD.fullmatch(normalise_lead(name).lstrip("-")))


def names_other(name: str) -> bool:
    """Whether the name says that the channel is something else, such as respiration or a counter."""
    words = _split_words(name)
    if not _SAYS_ECG.search(words):
        return bool(_OTHER.search(words) or _SCALP_ELECTRODE.search(words))
    return bool(_OTHER.search(re.sub(r"\b(?:samples?|thora\w*|abdo\w*)\b", "", words)))


def select_leads(
    names: Sequence[str], units: Sequence[str], where: str, wanted: Sequence[str] = ()
) -> tuple[list[int], list[str]]:
    """Return which channels are raw ECG or are `wanted` by name, and warnings. An unstated unit is ""."""
    warnings = []
    chosen = [index for index, name in enumerate(names) if names_ecg(name)]
    if not chosen:
        chosen = [
            index
            for index, (name, unit) in enumerate(zip(names, units, strict=True))
            if not names_other(name) and (not unit or scale_to_millivolts(unit))
        ]
        # A column "Sample" usually counts. If it is the only channel, it is the signal.
        if len(names) == 1 and _SAMPLES.fullmatch(_split_words(names[0])):
            chosen = [0]
        taken = ", ".join(f"'{names[index]}'" for index in chosen[:12])
        warnings.append(f"No channel is named as ECG; took {taken} for it.")
    raw = [index for index in chosen if not _PROCESSED.search(names[index].casefold())]
    if chosen and not raw:
        warnings.append("It holds only filtered ECG.")
    chosen = raw or chosen
    if asked := find_leads(names, wanted, chosen):
        return list(dict.fromkeys(chosen + asked)), []
    if not chosen:
        raise UserError(
            f"{where} has no ECG channel, only: {', '.join(names[:20]) or 'none'}. "
            "If one of them is ECG, choose it with --lead NAME."
        )
    return chosen, warnings


def find_leads(names: Sequence[str], wanted: Sequence[str], preferred: Sequence[int] = ()) -> list[int]:
    """Return where the wanted names are, in any spelling. Of equally good matches, a preferred one wins."""
    order = [*preferred, *range(len(names))]
    found = []
    for name in wanted:
        for spell in (str, _spell_with_sign, normalise_lead):
            spelling = spell(name)
            match = next((index for index in order if spell(names[index]) == spelling), None)
            if match is not None:
                found.append(match)
                break
    return found


def choose_lead(recording: Recording, name: str | None) -> int:
    """Return the row of the lead of that name in any spelling; by default lead II, else the first."""
    if found := find_leads(recording.leads, [name or "II"]):
        return found[0]
    if name:
        others = ", ".join(recording.other_channels[:20])
        raise UserError(
            f"{recording.name} has no lead '{name}'. Choose one of its leads: {', '.join(recording.leads)}."
            + (f" Its other channels are: {others}." if others else "")
        )
    return 0


def _spell_with_sign(name: str) -> str:
    return ("-" if _INVERTED.search(name) else "") + _split_words(name)


def _split_words(name: str) -> str:
    words = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()
    return _WRONG_TYPE.sub("", words)
