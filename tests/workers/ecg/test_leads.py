import numpy as np
import pytest

from workers.ecg.leads import choose_lead, select_leads
from workers.ecg.recording import Recording
from workers.errors import UserError


def with_leads(*leads):
    return Recording("r", "s", 500, leads, np.zeros((len(leads), 1), np.float32))


@pytest.mark.parametrize(
    "spelling", ["II", "ii", "MLII", "ECG II", "Lead II", "lead_ii", "Ableitung II", "DII"]
)
def test_lead_two_is_the_default_in_any_spelling(spelling):
    recording = with_leads("I", "III", spelling, "V5")
    assert choose_lead(recording, None) == choose_lead(recording, "II") == 2
    assert choose_lead(with_leads("V5", "II"), spelling) == 1


def test_without_lead_two_the_first_is_the_default_but_a_named_one_must_exist():
    recording = with_leads("ECG1", "ECG2", "aVR")
    assert (choose_lead(recording, None), choose_lead(recording, "AVR")) == (0, 2)
    with pytest.raises(UserError, match=r"no lead 'II'.*ECG1, ECG2, aVR"):
        choose_lead(recording, "II")


OTHERS = [
    "Resp",
    "ABP",
    "PLETH",
    "SpO2",
    "EEG Fpz-Cz",
    "C3-A2",
    "time",
    "sample #",
    "nSeq",
    "ECG rate",
    "ecg_id",
]


def test_only_raw_ecg_is_kept():
    names = [*OTHERS, "ECG I filtered", "ECG I", "V2-V3", "CM5", "vx"]
    chosen, warnings = select_leads(names, ["mV"] * len(names), "file")
    assert [names[index] for index in chosen] == ["ECG I", "V2-V3", "CM5", "vx"]
    assert not warnings


def test_other_channels_are_never_taken_for_want_of_ecg():
    with pytest.raises(UserError, match="no ECG channel, only: Resp, ABP"):
        select_leads(OTHERS, ["mV"] * len(OTHERS), "file")
    chosen, warnings = select_leads(["chan 1", "chan 2"], ["mmHg", "uV"], "file")
    assert chosen == [1]
    assert "took 'chan 2'" in warnings[0]
