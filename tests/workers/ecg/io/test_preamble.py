"""What stands above a table, leads in rows, and channels chosen by name."""

import gzip

import numpy as np
import pytest

from tests.workers.ecg.io.tables import LEAD, read, read_rows
from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead, normalise_lead
from workers.errors import UserError

WATCHES = {
    "ja": ("生年月日", "記録日", "サンプルレート,512ヘルツ", "リード,リードI", "単位,µV", "."),
    "fr": (
        "Naissance",
        "Date d\u2019enregistrement",
        "Fréquence,512 hertz",
        "Dérivation,Dérivation I",
        "Unité,µV",
        ",",
    ),
    "ru": ("Дата рождения", "Дата записи", "Частота,512 герц", "Отведение,Отведение I", "Единица,мкВ", ","),
    "zh": ("出生日期", "记录日期", "取样速率,512赫兹", "导联,导联 I", "单位,µV", "."),
    "ko": ("생년월일", "기록된 날짜", "샘플률,512헤르츠", "유도,유도 I", "단위,µV", "."),
    "fi": (
        "Syntymäaika",
        "Tallennuspäivä",
        "Näytetaajuus,512 hertsiä",
        "Kytkentä,Kytkentä I",
        "Yksikkö,µV",
        ",",
    ),
    "pl": (
        "Urodzony",
        "Zapisano",
        "Próbkowanie,512 herców",
        "Odprowadzenie,Odprowadzenie I",
        "Jednostka,µV",
        ",",
    ),
}


@pytest.mark.parametrize(
    ("language", "encoding"),
    [*((language, "utf-8") for language in WATCHES), ("ru", "cp1251"), ("ja", "cp932"), ("zh", "gbk")],
)
def test_a_watch_export_reads_in_any_language(tmp_path, language, encoding):
    born, recorded, rate, lead, unit, decimal = WATCHES[language]
    head = f'N,Ada\n{born},"1980-02-03"\n{recorded},2024-03-14 09:30:00 +0100\n'
    head += f'V,1.90\nD,"Watch6,2"\n{rate}\n\n{lead}\n{unit}\n'
    head = head if encoding == "utf-8" else head.replace("µ", "\N{GREEK SMALL LETTER MU}")
    recording = read(tmp_path, head, lambda i, v: f"{v * 1000:.3f}".replace(".", decimal), encoding=encoding)
    assert (recording.fs, recording.date, recording.leads) == (512, "2024-03-14", (lead.split(",")[1],))
    np.testing.assert_allclose(recording.signal, [LEAD], atol=1e-6)


LABCHART = (
    "Interval=\t0.004 s\nExcelDateTime=\t4.5355395833333336e+004\t04/03/2024 09:30:00.000000\n"
    "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tPulse\tECG\nRange=\t10.000 V\t2.000 mV\n"
    "UnitName=\tV\tuV\nTopValue=\t*\t*\nBottomValue=\t*\t*"
)
BIOPAC = "demo.acq\n4 msec/sample\n2 channels\nEMG100C\nVolts\nECG (.5 - 35 Hz)\nuV\n"
YAML = "---\nFs: 250\nChannels:\n" + "".join(
    f"- type: electrography\n  name: {name}\n  unit: {unit}\n  enable: yes\n"
    for name, unit in [("Resp", "V"), ("ECG", "uV")]
)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (LABCHART, "{t}\t{v}\t{u}"),
        (LABCHART, "{v}\t{u}"),
        (BIOPAC + "sec\tCH1\tCH2\t\n\t2000\t2000\t", "{t}\t{v}\t{u}\t"),
        (BIOPAC + "min,CH1,CH2,\n,2000 samples,2000 samples,", "{m:.6g},{v},{u},"),
        (BIOPAC + "CH1\tCH2", "{v}\t{u}"),
        (YAML + "---", "{v} {u}"),
        ("Kanal 1: Atmung\nKanal 2: EKG\nTiefpass: 100 Hz\nTakt: 250 Hz\nGröße: µV", "{v};{u}"),
        ("Taajuus (Hz);250\nSuodatin;0,5-40 Hz\nHengitys;EKG\nV;µV", "{v};{u}"),
    ],
)
def test_channels_listed_above_the_table_name_its_columns(tmp_path, head, row):
    recording = read(tmp_path, head, lambda i, v: row.format(t=i / 250, m=i / 15_000, v=v, u=round(v * 1000)))
    assert (recording.fs, len(recording.leads), recording.leads[0][:3] in ("ECG", "EKG")) == (250, 1, True)
    assert recording.date == ("2024-03-04" if head == LABCHART else None)
    np.testing.assert_allclose(recording.signal, [LEAD], atol=1e-6)


@pytest.mark.parametrize(
    "head", ["Low pass: 250 Hz", "Suodatin: 150 Hz", "Alue: 0.05-200 Hz", "A: 200 Hz\nB: 250 Hz"]
)
def test_a_frequency_that_may_be_a_filter_is_no_rate(tmp_path, head):
    with pytest.raises(UserError, match="no sampling rate"):
        read(tmp_path, head + "\nECG", lambda i, v: f"{v}")


@pytest.mark.parametrize(
    "head", ["Sampling interval (ms): 4", "Delta_X\t0.004 s", "ፍጥነት,250 ሄርዝ", "at 250 Hz"]
)
def test_a_rate_is_known_by_its_unit(tmp_path, head):
    assert read(tmp_path, head + "\nECG", lambda i, v: f"{v}").fs == 250


def test_a_rate_under_an_unknown_label_is_named_and_yields_to_the_user(tmp_path):
    assert "'Takt: 250 Hz'" in read(tmp_path, "Takt: 250 Hz\nECG", lambda i, v: f"{v}").warnings[0]
    assert read(tmp_path, "Takt: 250 Hz\nECG", lambda i, v: f"{v}", fs=500).fs == 500


@pytest.mark.parametrize(
    ("head", "date"),
    [
        ("Syntynyt: 03.02.1980", None),
        ("Syntynyt: 03.02.1980\nMitattu: 14.03.2024", "2024-03-14"),
        ("Mesuré le: 14 mars 2024 09:30", "2024-03-14"),
        ("測定: 2024年3月14日 9:30", "2024-03-14"),
        ("Data;14/03/2024", "2024-03-14"),
        ("Exported: 2024-05-01 10:00\nID: 20240101", None),
    ],
)
def test_the_day_of_the_recording_is_told_from_other_dates(tmp_path, head, date):
    assert read(tmp_path, head + "\nECG", lambda i, v: f"{v}", fs=500).date == date


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
def test_leads_may_be_rows(tmp_path, separator):
    lead = np.tile(LEAD, 10)
    rows = [separator.join(map(str, row)) for row in (["time", *np.arange(len(lead)) / 250], ["II", *lead])]
    rows = [row.replace(".", ",") for row in rows] if separator == ";" else rows
    recording = read_rows(tmp_path, ["Unit: mV", *rows])
    assert (recording.fs, recording.leads, recording.warnings) == (250, ("II",), ())
    np.testing.assert_allclose(recording.signal, [lead], atol=1e-6)
    np.testing.assert_allclose(
        read_rows(tmp_path, [separator.join(map(str, LEAD))], 250).signal, [LEAD], atol=1e-6
    )


def test_gzipped_text_reads_as_the_text_does(tmp_path):
    plain = read(tmp_path, "time,II", lambda i, v: f"{i / 500},{v}", encoding="utf-16")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress((tmp_path / "a.csv").read_bytes()))
    packed = read_recording(tmp_path / "a.csv.gz")
    assert (packed.name, packed.fs, packed.signal.tolist()) == ("a", 500, plain.signal.tolist())


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("time,ECG,Resp", "resp"),
        ("time,ECG,ECG filtered", "ECG filtered"),
        ("time,Resp,EMG", "EMG"),
        ("", "column 3"),
    ],
)
def test_any_column_can_be_chosen_by_name(tmp_path, head, name):
    wave = 0.5 * np.sin(np.arange(len(LEAD)) / 50).round(3)
    recording = read(tmp_path, head, lambda i, v: f"{i / 500},{v},{wave[i]}", leads=[name, None])
    np.testing.assert_allclose(recording.signal[choose_lead(recording, name)], wave, atol=1e-6)


def test_a_lead_that_is_not_there_gets_a_list_of_all_channels(tmp_path):
    recording = read(tmp_path, "time,ECG,Resp", lambda i, v: f"{i / 500},{v},{v}", leads=["V1"])
    with pytest.raises(UserError, match=r"leads: ECG\. Its other channels are: Resp"):
        choose_lead(recording, "V1")


@pytest.mark.parametrize(
    ("name", "lead"),
    [
        *(("LA-RA", "i"), ("Shimmer_F123_ECG_LL-RA_24BIT_CAL", "ii"), ("ECG LL_LA", "iii")),
        *(("Lead I (Einthoven)", "i"), ("Отведение II", "ii"), ("导联aVF", "avf"), ("V2-V3", "v2v3")),
    ],
)
def test_a_lead_is_known_by_its_electrodes_or_its_symbol(name, lead):
    assert normalise_lead(name) == lead
