import datetime
import os
import pickle
import shutil

import pytest

from tests.workers.ecg.io.writers import write_workbook
from tests.workers.ecg.support import make_lead, write_csv, write_wfdb
from workers.ecg.io.metadata import parse_date
from workers.ecg.sources.open import open_source
from workers.errors import UserError

LEAD = make_lead(seconds=2)


def write_records(folder, *names, comments=()):
    for name in names:
        write_wfdb(folder / name, {"II": LEAD}, comments)


def load_all(data, **options):
    source = pickle.loads(pickle.dumps(open_source(str(data), **options)))
    return [source.load(index) for index in range(len(source.names()))]


def list_subjects(data):
    return [(recording.subject, recording.name) for recording in load_all(data)]


def test_a_folder_per_person_in_natural_order(tmp_path):
    write_records(tmp_path, "p10/a", "p2/rec_10", "p2/rec_2", "p2/visit/a")
    write_csv(tmp_path / "p2/rec_3.csv", LEAD)
    names = ["p2/rec_2", "p2/rec_3", "p2/rec_10", "p2/visit/a", "p10/a"]
    assert list_subjects(tmp_path) == [(name.split("/")[0], name) for name in names]


def test_a_subject_per_file_even_inside_a_wrapping_folder(tmp_path):
    for name in ("100", "20"):
        write_csv(tmp_path / f"archive/{name}.csv", LEAD)
    assert list_subjects(tmp_path) == [("20", "20"), ("100", "100")]
    assert list_subjects(tmp_path / "archive/100.csv") == [("100", "100")]


def test_folders_that_hold_both_sexes_are_not_people(tmp_path):
    write_records(tmp_path, "01/a", "02/c", comments=["Sex: Male"])
    write_records(tmp_path, "01/b", "02/d", comments=["Sex: Female"])
    assert [subject for subject, _ in list_subjects(tmp_path)] == ["01/a", "01/b", "02/c", "02/d"]


def test_the_other_files_of_a_database_are_not_recordings(tmp_path):
    write_records(tmp_path, "a", "extras/x_a", ".cache/b", "__MACOSX/c")
    write_csv(tmp_path / "b.csv", LEAD)
    others = {
        "README.txt": "1\n" * 50,
        "RECORDS": "a\n",
        "SHA256SUMS.txt": f"{'0' * 64} a.dat\n",
        "bannotations.txt": "Time Sample# Type Sub Chan Num\n" + "0:00.214 77 N 0 0 0\n" * 50,
        "subject-info.csv": "subject,age,height\n" + "1,30,180\n" * 50,
        "protocol.txt": "Lie still.",
        "._a.hea": "junk",
    }
    for name, text in others.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "loop").symlink_to(tmp_path)
    source = open_source(str(tmp_path))
    assert source.names() == ["a", "b"]
    assert all(name in source.notes[0] for name in ("subject-info.csv", "protocol.txt", "extras/x_a"))


def test_broken_recordings_are_listed_and_fail_alone(tmp_path):
    write_records(tmp_path, "a", "b", "c")
    write_csv(tmp_path / "d.csv", LEAD)
    (tmp_path / "a.hea").write_text("?")
    (tmp_path / "b.hea").unlink()
    (tmp_path / "e.csv").write_text("")
    source = open_source(str(tmp_path))
    assert source.names() == list("abcde")
    assert len(source.fingerprint()) == 64
    assert source.load(2).seconds == source.load(3).seconds == 2
    for index, cause in ((0, "header line"), (1, "without its WFDB header"), (4, "no rows")):
        with pytest.raises(UserError, match=cause):
            source.load(index)


def test_the_fingerprint_follows_the_content_and_not_the_place(tmp_path, monkeypatch):
    write_records(tmp_path / "one", "p/a", "q/a")
    copy = shutil.copytree(tmp_path / "one", tmp_path / "two")
    os.utime(copy / "p/a.dat", (0, 0))
    monkeypatch.chdir(tmp_path)
    source = open_source("one")
    monkeypatch.chdir(copy)
    prints = [source.fingerprint()]
    assert open_source(".").fingerprint() == prints[0]
    prints.append(open_source(".", fs=250).fingerprint())
    for change in (
        lambda: (copy / "p/a.dat").write_bytes(bytes(2000)),
        lambda: (copy / "p/a.atr").write_bytes(bytes(2)),
        lambda: (copy / "q").rename(copy / "r"),
    ):
        change()
        prints.append(open_source(".").fingerprint())
    assert len(set(prints)) == 5


def test_an_ambiguous_date_in_a_header_is_named_until_another_settles_it(tmp_path):
    write_records(tmp_path, "a", comments=["ECG date: 01/10/1990"])
    (alone,) = load_all(tmp_path)
    assert alone.date is None
    assert "'01/10/1990' is ambiguous" in alone.warnings[0]
    write_records(tmp_path, "b", comments=["ECG date: 17/10/1990"])
    assert [recording.date for recording in load_all(tmp_path)] == ["1990-10-01", "1990-10-17"]


@pytest.mark.parametrize(
    "text",
    ["2004-12-07", "20041207", "2004/12/7 10:00", "07.12.2004", "7.12.04", "7 Dec 2004", "December 7, 2004"],
)
def test_dates_as_people_write_them(text):
    assert parse_date(text).date().isoformat() == "2004-12-07"


MANIFEST = r"""path,subject,date,sex,age
d/b.hea,Zoë,2020-01-02,F,30.5
d\a,Zoë,2021-01-02,female,31
d/c.dat,007,,m,
"""
LISTED = [
    ("007", "d/c", None, "male", None),
    ("Zoë", "d/b", "2020-01-02", "female", 30.5),
    ("Zoë", "d/a", "2021-01-02", "female", 31),
]


def read_manifest(folder, text, encoding="utf-8", name="people.csv", **options):
    write_records(folder, "d/a", "d/b", "d/c")
    (folder / name).write_text(text, encoding)
    return [(r.subject, r.name, r.date, r.sex, r.age) for r in load_all(folder / name, **options)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MANIFEST, "utf-8-sig"),
        (MANIFEST.replace(",", "\t"), "utf-16"),
        (MANIFEST.replace(",", ";").replace("30.5", "30,5").replace("\n", "\r\n"), "cp1252"),
        ("Study, 2020\n\n" + MANIFEST.replace("path,subject", " Path , SUBJECT") + ",,,,\n\n", "utf-8"),
        (MANIFEST.replace("Zoë", "Zoe\u0308 ", 1).replace("2020-01-02", "02.01.2020"), "utf-8"),
        (MANIFEST.replace("female", "Female.\0\0").replace(",F,", ",\uff26,"), "utf-8"),
    ],
)
def test_a_manifest_reads_the_same_however_it_is_saved(tmp_path, text, encoding):
    assert read_manifest(tmp_path, text, encoding) == LISTED


def test_two_spellings_of_one_subject_are_named(tmp_path):
    read_manifest(tmp_path, MANIFEST.replace("Zoë", "ZOË", 1))
    assert open_source(str(tmp_path / "people.csv")).warnings[0].endswith("people: 'ZOË' and 'Zoë'.")


NAMES = {
    "cp1251": ["Иванов", "Петрова Анна", "Ли"],
    "gbk": ["张伟", "王芳", "李娜"],
    "cp932": ["山田太郎", "さとう", "鈴木"],
    "cp949": ["김민준", "이서연", "박지훈"],
    "cp1252": ["Zoë", "Gonçalves", "Ångström"],
}


@pytest.mark.parametrize("encoding", NAMES)
def test_a_manifest_s_code_page_is_guessed_and_named(tmp_path, encoding):
    rows = [f"d/{file},{name}" for file, name in zip("abc", NAMES[encoding], strict=True)]
    listed = read_manifest(tmp_path, "\n".join(["path,subject", *rows]), encoding)
    assert {row[0] for row in listed} == set(NAMES[encoding])
    assert "is not Unicode, and is read as" in load_all(tmp_path / "people.csv")[0].warnings[0]


def test_the_files_or_the_user_settle_a_code_page(tmp_path):
    write_csv(tmp_path / "李.csv", LEAD)  # These bytes are also a Korean syllable.
    assert read_manifest(tmp_path, "path,subject\n李.csv,李", "gbk")[0][:2] == ("李", "李")
    listed = read_manifest(tmp_path, "path,subject\nd/a,Łukasz", "cp1250", manifest_columns="encoding=cp1250")
    assert listed[0][0] == "Łukasz"


def test_excel_s_serial_dates_and_workbooks_are_read(tmp_path):
    text = MANIFEST.replace("2020-01-02", "43832").replace("2021-01-02", "44198.75")
    assert read_manifest(tmp_path, text) == LISTED
    rows = [line.split(",") for line in text.splitlines()]
    rows[1][2] = datetime.date(2020, 1, 2)
    write_workbook(tmp_path / "people.xlsx", {"People": rows})
    assert [(r.subject, r.name, r.date, r.sex, r.age) for r in load_all(tmp_path / "people.xlsx")] == LISTED


def test_columns_and_the_order_of_dates_can_be_mapped(tmp_path):
    text = MANIFEST.replace("path,subject,date", "Datei,Wer,Tag").replace("2020-01-02", "01/02/2020")
    assert read_manifest(tmp_path, text, manifest_columns="path=Datei,subject=wer,date=Tag:mdy") == LISTED


def test_a_folder_is_read_through_ptb_xl_s_table(tmp_path):
    write_records(
        tmp_path, "records500/00000/00001_hr", "records500/00000/00002_hr", "records100/00000/00001_lr"
    )
    (tmp_path / "ptbxl_database.csv").write_text(
        "ecg_id,patient_id,age,sex,recording_date,report,filename_lr,filename_hr\n"
        '1,15709.0,56.0,1,1984-11-09 09:17:34,"a, b",records100/00000/00001_lr,records500/00000/00001_hr\n'
        "2,15709.0,300.0,1,1984-11-09 08:00:00,c,records100/00000/00002_lr,records500/00000/00002_hr\n"
    )
    assert [(r.subject, r.name[-8:], r.date, r.sex, r.age) for r in load_all(tmp_path)] == [
        ("15709", "00002_hr", "1984-11-09", "female", None),
        ("15709", "00001_hr", "1984-11-09", "female", 56),
    ]


def test_a_manifest_s_bad_rows_fail_alone_and_a_repeated_one_keeps_its_own_name(tmp_path):
    (tmp_path / "a.csv").write_text("II\n" + "\n".join(map(str, LEAD)))
    (tmp_path / "manifest.csv").write_text("path,subject,fs\na.csv,1,250\na.csv,2,500\ngone.csv,3\nb.csv,\n")
    source = open_source(str(tmp_path))
    assert source.names() == ["b", "a", "a (2)", "gone"]
    assert [source.load(index).fs for index in (1, 2)] == [250, 500]
    for index, cause in ((0, "line 5 has no subject"), (3, "gone.csv does not exist")):
        with pytest.raises(UserError, match=cause):
            source.load(index)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (
            MANIFEST.replace("2020-01-02", "01/02/2020"),
            None,
            "line 2: The date '01/02/2020' is ambiguous.*:dmy",
        ),
        (MANIFEST.replace("2020-01-02", "2020-02-30"), None, "line 2: '2020-02-30' is not a date"),
        (MANIFEST.replace("subject", "who"), None, "no column 'subject'.*manifest_columns=subject=NAME"),
        (MANIFEST.replace("30.5", "30,5"), None, "line 2 does not fit the 5 headings"),
        (MANIFEST.replace("sex", "subject"), None, "two columns for the subject"),
        (MANIFEST, "encoding=klingon", "no encoding 'klingon'"),
        (MANIFEST, "date=day", "no column 'day'"),
        (MANIFEST, "subjct=x", "Did you mean 'subject'"),
        ("path,subject\n", None, "lists no recording"),
    ],
)
def test_a_bad_manifest_is_refused_with_the_cause(tmp_path, text, columns, message):
    with pytest.raises(UserError, match=message):
        read_manifest(tmp_path, text, manifest_columns=columns)


def test_no_data_is_said_plainly(tmp_path):
    for data, message in (
        (tmp_path, "holds no recording"),
        (tmp_path / "x", "does not exist"),
        ("", "is empty"),
    ):
        with pytest.raises(UserError, match=message):
            open_source(str(data))
