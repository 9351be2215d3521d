import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.errors import UserError
from workers.tasks.core.targets import fold, read_labels


def read(cells, positive=None, target="label"):
    return read_labels(cells, target, positive).classes


def test_spellings_of_one_label_are_one_class_and_are_named():
    labels = read_labels(["AF", " af ", "AF", "Sinus  rhythm", "1", 1.0, "1,0", "01", 2], "label")
    assert labels.classes == ["AF", "AF", "AF", "Sinus rhythm", "1", "1", "1", "1", "2"]
    assert "'AF', 'af' are taken for one class" in labels.warnings[0]


def test_blanks_are_no_class():
    labels = read_labels(["a", "", None, " ", "N/A", "?", "-", "none"], "label")
    assert labels.classes == ["a", None, None, None, None, None, None, "none"]
    assert "'-', '?', 'N/A' is taken for no label" in labels.warnings[0]
    assert read(["+", "-"]) == ["+", "-"]
    with pytest.raises(UserError, match="empty for every recording"):
        read(["", "nan"])


def test_sexes_are_spelled_alike():
    assert read(["F", "female", "Male", "m", "Unknown"], target="Sex") == ["female"] * 2 + ["male"] * 2 + [
        None
    ]


@pytest.mark.parametrize(
    "cells",
    [
        ["12,7", "7", "120,3"],
        ["{'12': 0.0, '7': 100.0}", "{'7': 12}", "{'120': 1, '3': 1}"],
        ["['12', '7']", "['7']", "[]"],
        [[12, 7], [7], []],
        ["7; 12.0", "7", "3|120"],
    ],
)
def test_a_list_of_codes_needs_positive_which_matches_whole_codes(cells):
    with pytest.raises(UserError, match=r"positive=CODE.*7 \(2\)"):
        read(cells)
    assert read([*cells, ""], "12") == ["12", "other", "other", None]
    assert read(cells, "12,7")[:2] == ["12,7", "12,7"]


def test_a_comma_may_be_part_of_a_name():
    assert read(["flutter, typical", "sinus"]) == ["flutter, typical", "sinus"]


@pytest.mark.parametrize("cells", [range(20, 90), [0.5 + step for step in range(8)], ["1,5", *"2345678"]])
def test_a_continuous_column_is_refused_and_can_be_cut(cells):
    with pytest.raises(UserError, match="continuous"):
        read(list(cells))
    assert read(["64", "65.0", "old"], ">=65") == ["other", ">=65", None]


def test_numbered_classes_and_codes_are_not_continuous():
    assert len(set(read(list(range(20))))) == len(set(read(list(range(164889000, 164889020))))) == 20


def test_true_stands_for_the_usual_words():
    assert read(["Yes", "1.0", "TRUE", "no"], True) == ["True", "True", "True", "other"]


CELLS = st.text("aA 1.0,;{}[]':e-<>=", max_size=8) | st.text(max_size=4) | st.integers() | st.none()


@given(st.lists(CELLS, min_size=1, max_size=12), st.none() | st.booleans() | CELLS.map(str))
def test_any_cells_give_classes_or_a_message(cells, positive):
    try:
        classes = read(cells, positive)
    except UserError:
        return
    assert len(classes) == len(cells)
    names = set(classes) - {None}
    assert len(set(map(fold, names))) == len(names)
    assert positive is None or len(names) <= 2
