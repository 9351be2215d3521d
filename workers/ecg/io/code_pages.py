"""Guessing the Windows code page of text that is not Unicode.

The statistical detectors need sentences, and a manifest may hold only a few names. So each code page is
judged by whether the words that it gives could be words of its script.
"""

import re
from collections.abc import Callable

WESTERN = "cp1252"
CODE_PAGE_NAMES = {
    WESTERN: "Western European",
    "cp949": "Korean",
    "cp932": "Japanese",
    "cp1251": "Cyrillic",
    "gb18030": "Chinese",
}

_SYMBOLS = "µ°±²³·§€®©«»\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026№"
_WORD = re.compile(rf"[^\x00-\x40\x5b-\x60\x7b-\x7f{_SYMBOLS}]+")
_JUDGED_LINES = 500


def guess_code_page(raw: bytes) -> str:
    """Return the code page under which most words are plausible; of equals, the first that is listed."""
    return rank_code_pages(raw)[0]


def rank_code_pages(raw: bytes) -> list[str]:
    lines = [line[:1000] for line in raw[: 2**22].splitlines() if not line.isascii()][:_JUDGED_LINES]
    sample = b"\n".join(lines)
    return sorted(CODE_PAGE_NAMES, key=lambda code_page: -_score(sample, code_page))


def _score(sample: bytes, code_page: str) -> float:
    words = [word for word in _WORD.findall(sample.decode(code_page, "replace")) if not word.isascii()]
    if not words:
        return 1.0
    plausible = sum("\ufffd" not in word and _IS_PLAUSIBLE[code_page](word) for word in words)
    return plausible / len(words)


def _has_usual_case(word: str) -> bool:
    return word.isalpha() and (word.islower() or word.isupper() or word.istitle())


def _is_western(word: str) -> bool:
    """Accented letters stand among plain ones, as in "Zoë" and "Gonçalves", or alone, as in "à"."""
    has_plain_letter = bool(re.search("[A-Za-z]", word))
    accents_in_a_row = re.search(r"[^\x00-\x7f]{3}", word)
    return word.isalpha() and not accents_in_a_row and (has_plain_letter or len(word) == 1)


def _is_cyrillic(word: str) -> bool:
    return bool(re.fullmatch("[\u0410-\u044f\u0401\u0451\u0404\u0454\u0406\u0456\u0407\u0457]+", word)) and (
        _has_usual_case(word)
    )


def _in_common_rows(code_page: str, first: bytes, last: bytes, lowest_trail: int) -> Callable[[str], bool]:
    """Return a test that every character that is not ASCII lies in the code page's rows of common ones."""

    def is_plausible(word: str) -> bool:
        codes = [letter.encode(code_page, "replace") for letter in word if not letter.isascii()]
        return all(len(code) == 2 and first <= code <= last and code[1] >= lowest_trail for code in codes)

    return is_plausible


_IS_PLAUSIBLE: dict[str, Callable[[str], bool]] = {
    WESTERN: _is_western,
    "cp949": _in_common_rows("cp949", b"\xb0\xa1", b"\xc8\xfe", 0xA1),  # Hangul
    "cp932": _in_common_rows("cp932", b"\x81\x40", b"\x9f\xfc", 0x40),  # kana and kanji
    "cp1251": _is_cyrillic,
    "gb18030": _in_common_rows("gb18030", b"\xa1\xa1", b"\xf7\xfe", 0xA1),  # GB 2312
}
