import numpy as np
import pytest

from workers.ecg.aami import CLASSES, classify_symbols
from workers.tasks.core.mitdb import DS1, DS2, PACED, find_half, is_mitdb


def test_the_parts_cover_the_database_once(shared):
    names = [path.stem for path in (shared / "data" / "mitdb").glob("*.hea")]
    assert sorted(names) == sorted([*DS1, *DS2, *PACED])
    assert [find_half(name) for name in ("mitdb/101", "100", "102", "sel100")] == [
        "DS1",
        "DS2",
        "paced",
        None,
    ]


@pytest.mark.parametrize(
    ("names", "answer"),
    [
        (["100"], True),
        (["100", "x_mitdb/x_108"], True),
        (["100", "110"], False),
        (["a/100", "b/100"], False),
        ([], False),
    ],
)
def test_it_is_recognised_by_its_names(names, answer):
    assert is_mitdb(names) == answer


def test_symbols_fall_into_the_aami_classes():
    classes = classify_symbols(np.array(list("NLRejAaJSVEF/fQ")))
    assert "".join(CLASSES[place] for place in classes) == "NNNNNSSSSVVFQQQ"
