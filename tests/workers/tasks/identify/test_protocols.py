from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.errors import NotEnoughData, UserError
from workers.store.interface import Entry
from workers.tasks.identify.protocols import PROTOCOLS, split_beats
from workers.tasks.identify.settings import IdentifySettings


def make_entries(subjects, sex=lambda number: None, age=lambda number: None):
    """`subjects` holds, for each, a list of (beats, day)."""
    return [
        Entry(
            f"s{number}",
            f"s{number}/{take}",
            {"beats": beats, "date": day and f"2020-01-0{day}", "sex": sex(number), "age": age(number)},
        )
        for number, recordings in enumerate(subjects)
        for take, (beats, day) in enumerate(recordings)
    ]


def split(entries, **settings):
    return split_beats(IdentifySettings(**settings), entries)


def spans(ranges):
    return [span[:3] for span in ranges if span.label == 0]


def test_each_protocol_takes_the_stated_beats():
    entries = make_entries([[(10, 2), (20, 1), (30, 1), (40, 3), (50, None)]] * 2)
    expected = {
        "pooled": ([(0, 0, 8), (1, 0, 16)], [(0, 8, 10), (1, 16, 20)]),
        "cross-record": ([(0, 0, 10)], [(1, 0, 20)]),
        "cross-day": ([(1, 0, 20), (2, 0, 30)], [(0, 0, 10), (3, 0, 40)]),
    }
    for protocol, (enrolment, probes) in expected.items():
        found = split(entries, protocol=protocol)
        assert (spans(found.enrolment[0]), spans(found.probes)) == (enrolment, probes)


recordings = st.lists(st.tuples(st.integers(1, 30), st.sampled_from([None, 1, 2, 3])), min_size=1, max_size=4)


@given(st.lists(recordings, max_size=8))
def test_no_beat_is_on_both_sides_and_the_halves_never_change(subjects):
    entries = make_entries([[(9, 1), (9, 2)]] * 2 + subjects)
    splits = [split(entries, protocol=protocol, seed=seed) for seed, protocol in enumerate(PROTOCOLS)]
    for found in splits:
        ranges = [span for enrolled in found.enrolment for span in enrolled] + found.probes
        used = Counter((span.position, beat) for span in ranges for beat in range(span.start, span.stop))
        assert max(used.values()) == 1
        assert all(entries[span.position].subject == found.names[span.label] for span in ranges)
        assert len(found.names) == len(subjects) + 2
        assert all(
            enrolled and all(span.stop > span.start for span in enrolled) for enrolled in found.enrolment
        )
        assert found.control.tolist() == splits[0].control.tolist()
        assert abs(2 * found.control.sum() - len(found.names)) <= 1


def test_a_recording_that_is_left_out_moves_nobody_to_the_other_half():
    entries = make_entries([[(9, 1), (9, 2)]] * 20)
    whole = split(entries)
    for lost in (1, 2):
        left_out = [(entry.subject, entry.meta["date"]) for entry in entries[:lost]]
        found = split_beats(IdentifySettings(), entries[lost:], left_out)
        assert found.control.tolist() == whole.control[lost - 1 :].tolist()


def test_another_split_seed_draws_other_halves_of_the_same_size():
    entries = make_entries([[(9, 1), (9, 2)]] * 20)
    first, second = split(entries).control, split(entries, split_seed=1).control
    assert first.sum() == second.sum() == 10
    assert first.tolist() != second.tolist()


def test_subjects_who_are_left_out_take_no_part_and_move_nobody():
    entries = make_entries([[(9, 1), (9, 2)]] * 20)
    found = split(entries, leave_out="s0, s1")
    assert found.names == split(entries).names[2:]
    assert found.control.tolist() == split(entries).control[2:].tolist()
    with pytest.raises(UserError, match="leave_out names 's99'"):
        split(entries, leave_out="s99")


def test_subsets_are_disjoint_and_a_size_too_large_is_named():
    entries = make_entries([[(9, 1), (9, 2)]] * 21)
    whole = split(entries)
    control = {name for name, hidden in zip(whole.names, whole.control, strict=True) if hidden}
    assert set(split(entries, subjects=10, subset="control").names) == control
    assert not set(split(entries, subjects=10, subset="optimisation").names) & control
    assert len(split(entries, subjects=21).names) == 21
    with pytest.raises(NotEnoughData, match="subjects=11 is more than the 10 in the data's control half"):
        split(entries, subjects=11, subset="control")


def test_a_balanced_subset_evens_out_sex_and_age():
    def sex(number):
        return "female" if number % 5 == 0 else "male"

    def age(number):
        return 30 if number % 3 == 0 else 80

    entries = make_entries([[(9, 1), (9, 2)]] * 300, sex, age)
    drawn = [int(name[1:]) for name in split(entries, subjects=40, balance=True).names]
    assert list(Counter((sex(number), age(number)) for number in drawn).values()) == [10] * 4
    with pytest.raises(NotEnoughData, match="sex and age"):
        split(make_entries([[(9, 1), (9, 2)]] * 8), subjects=4, balance=True)


def test_strangers_are_never_enrolled():
    entries = make_entries([[(9, 1), (9, 2)]] * 20)
    found = split(entries, strangers=0.2)
    strangers = {entries[span.position].subject for span in found.strangers}
    assert (len(strangers), len(found.names)) == (4, 16)
    assert not strangers & set(found.names)


def test_a_protocol_that_the_data_cannot_support_names_one_that_it_can():
    with pytest.raises(NotEnoughData, match=r"two recordings; 0 of the 6 .* with --set protocol=pooled\.$"):
        split(make_entries([[(12, None)]] * 6))
