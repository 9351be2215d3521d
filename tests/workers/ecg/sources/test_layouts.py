"""Who is who: known conventions, the note where the paths leave it open, and `--layout`."""

import json
import os
import re
import runpy
import sys
from collections import Counter

import pytest
from typer.testing import CliRunner

from orchestrator.cli import build_app
from orchestrator.data.locate import open_data
from orchestrator.data.second_data import open_test_data
from orchestrator.spec.loader import load_plan
from tests.workers.ecg.support import make_lead, write_wfdb
from workers.ecg.sources.open import open_source
from workers.ecg.sources.subjects import find_subjects
from workers.errors import UserError
from workers.store.local import LocalStore
from workers.tasks.interface import Settings

LEAD = make_lead(seconds=2)


def write_records(folder, *names, comments=()):
    for name in names:
        write_wfdb(folder / name, {"II": LEAD}, comments)
    return str(folder)


def list_subjects(source):
    return [listing.subject for listing in source.listings]


def invoke(*arguments):
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize(
    ("script", "fs", "each", "days", "first"),
    [
        ("bids_physio", None, 2, 2, "sub-01"),
        ("cybhi", 500, 2, 2, "BQ"),
        ("mimic_iv_ecg", None, 3, 3, "17000007"),
        ("session_first", 250, 4, 0, "001"),
    ],
)
def test_known_collections_give_their_eight_people(
    shared, tmp_path, monkeypatch, script, fs, each, days, first
):
    monkeypatch.setattr(sys, "argv", ["", str(shared / "data/ecgiddb"), str(tmp_path)])
    runpy.run_path(str(shared / f"formats/layouts/{script}.py"))
    source = open_source(str(tmp_path), fs)
    assert list(Counter(list_subjects(source)).values()) == [each] * 8
    recordings = [source.load(index) for index in range(each)]
    assert {(recording.subject, recording.seconds) for recording in recordings} == {(first, 20)}
    dates = [recording.date for recording in recordings if recording.date]
    assert dates == sorted(set(dates))
    assert len(dates) == days
    assert bool(source.layout_note) == (script in ("cybhi", "session_first"))


def test_bids_tables_give_facts_and_labels_and_a_sidecar_is_part_of_the_fingerprint(tmp_path):
    files = {
        "dataset_description.json": "{}",
        "participants.tsv": "participant_id\tsex\tage\tgroup\nsub-1\tF\tn/a\tcontrol\n",
        "task-a_physio.json": '{"SamplingFrequency": 500, "Columns": ["cardiac"]}',
        "sub-1/sub-1_scans.tsv": "filename\tacq_time\nbeh/sub-1_task-a_physio.tsv\t2024-03-01T10:00:00\n",
        "sub-1/beh/sub-1_task-a_physio.tsv": "\n".join(map(str, LEAD)),
        "derivatives/sub-1/sub-1_task-a_physio.tsv": "\n".join(map(str, LEAD)),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    source = open_source(str(tmp_path))
    (one,) = map(source.load, range(len(source.names())))
    assert (one.subject, one.date, one.sex, one.age) == ("sub-1", "2024-03-01", "female", None)
    assert one.targets["group"] == "control"
    before = source.fingerprint()
    (tmp_path / "task-a_physio.json").write_text('{"SamplingFrequency": 250}')
    assert open_source(str(tmp_path)).fingerprint() != before


def expand(pattern):
    """Every name of "{a,b}/{1,2}", as a shell would write them."""
    match = re.search(r"\{(.*?)\}", pattern)
    if not match:
        return pattern.split()
    return [name for one in match[1].split(",") for name in expand(pattern.replace(match[0], one, 1))]


@pytest.mark.parametrize(
    ("names", "count", "other"),
    [
        ("{ann,bo}/rec_{1,2,3}", 2, None),
        ("{ann,bo}/visit{1,2}/ecg", 2, None),
        ("{ann,bo}/ecg_2024-05-{17,18}", 2, None),
        ("{ann,bo,cy,di}/{supine,upright}", 4, None),
        ("ann/ann_a ann/ann_b bo/bo_a bo/bo_b", 2, None),
        ("patient1/s01 patient1/s02 patient2/s03", 2, None),
        ("{100,101,102}_ecg", 3, None),
        ("ecg_2024-05-17_{ann,bo,cy}", 3, None),
        ("{ann,bo,cy}_{1,2}", 6, "{subject}_*"),
        ("ecg-{ann,bo}-2024-05-{17,18}", 4, "ecg-{subject}-*"),
        ("s0{1,2,3}r{1,2}", 6, "{subject}??"),
        ("{clinic,home}/{ann,bo,cy}", 2, "{subject}"),
        ("{clinic,home}/{ann,bo,cy}/{1,2}", 2, "*/{subject}/*"),
        ("AF/rec1 AF/rec2 sinus/rec3 sinus/rec4", 2, "{subject}"),
        ("p1/p101/s1/1 p1/p102/s2/2 p2/p201/s3/3", 2, "*/{subject}/*/*"),
        ("visit{1,2}/{ann,bo,cy}", 3, "{subject}/*"),
        ("train/ann/1 train/ann/2 test/bo/1 test/cy/1", 3, "{subject}/*/*"),
    ],
)
def test_another_possible_subject_is_named_with_its_layout(names, count, other):
    found = find_subjects(expand(names), {})
    assert len(set(found.by_name.values())) == count
    assert found.note.endswith(f"--layout '{other}'.") if other else found.note is None


def test_headers_that_name_their_subject_outweigh_folders_of_groups(tmp_path):
    for person in ("11", "12", "21"):
        names = [f"p{person[0]}/p{person}/{number}" for number in (1, 2)]
        write_records(tmp_path, *names, comments=[f"<subject_id>: {person}"])
    assert list_subjects(open_source(str(tmp_path))) == ["11", "11", "12", "12", "21", "21"]
    assert list_subjects(open_source(str(tmp_path / "p1"))) == ["p11", "p11", "p12", "p12"]


def test_a_record_list_may_name_far_more_than_was_fetched(tmp_path):
    write_records(tmp_path, "files/1/a")
    rows = "".join(f"{number},files/{number}/a\n" for number in range(1, 500))
    (tmp_path / "record_list.csv").write_text(f"subject_id,path\n{rows}")
    source = open_source(str(tmp_path))
    assert source.names() == ["files/1/a"]
    assert source.warnings == ("record_list.csv lists recordings that are absent: files/2/a and 497 more.",)


def test_ptb_xl_is_read_at_100_hz_if_only_that_copy_is_there(tmp_path):
    write_records(tmp_path, "records100/00000/00001_lr")
    (tmp_path / "ptbxl_database.csv").write_text(
        "patient_id,sex,filename_lr,filename_hr\n9.0,1,records100/00000/00001_lr,records500/00000/00001_hr\n"
    )
    recording = open_source(str(tmp_path)).load(0)
    assert (recording.name, recording.subject, recording.sex) == ("records100/00000/00001_lr", "9", "female")


@pytest.mark.parametrize(
    "layout", ["{date}_{subject}_*", "*/{date}_{Subject}_?.hea", r".\{label}\{date}_{subject}_*"]
)
def test_a_layout_gives_subjects_and_dates_and_names_what_does_not_fit(tmp_path, layout):
    data = write_records(tmp_path, "AF/2024-05-02_ann_1", "AF/2023-12-30_ann_2", "N/20240101_bo_1", "N/odd")
    source = open_source(data, layout=layout)
    recordings = [source.load(index) for index in range(3)]
    dated = [("ann", "2023-12-30"), ("ann", "2024-05-02"), ("bo", "2024-01-01")]
    assert [(one.subject, one.date) for one in recordings] == dated
    assert recordings[2].targets == ({"label": "N"} if "label" in layout else {})
    assert source.layout_note is None
    with pytest.raises(UserError, match="N/odd does not fit the layout"):
        source.load(3)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("*/*", "must say where {subject} stands"),
        ("{subjet}/*", "Did you mean 'subject'"),
        ("{subject/*", "brace without its partner"),
        ("{subject}-*", "fits no recording.*ann/1"),
        ("*a" * 20 + "{subject}", "more than 8 stars"),
    ],
)
def test_a_wrong_layout_is_refused_with_the_cause(tmp_path, layout, message):
    with pytest.raises(UserError, match=message):
        open_source(write_records(tmp_path, "ann/1", "bo/1"), layout=layout)


def test_a_table_of_labels_takes_its_subjects_from_a_layout(tmp_path):
    write_records(tmp_path, "ann_1", "ann_2")
    (tmp_path / "labels.csv").write_text("file,label\nann_1,AF\nann_2,N\n")
    with pytest.raises(UserError, match=r"no column 'subject'.*--layout '{subject}'"):
        open_source(str(tmp_path / "labels.csv"))
    source = open_source(str(tmp_path / "labels.csv"), layout="{subject}_*")
    assert (list_subjects(source), source.given_targets) == (["ann"] * 2, [{"label": "AF"}, {"label": "N"}])


def test_test_data_takes_the_layout_only_if_its_own_paths_leave_the_subjects_open(tmp_path):
    settings, store = Settings(layout="{subject}_*"), LocalStore(tmp_path / "store")
    alike = write_records(tmp_path / "alike", "ann_1", "ann_2", "bo_1", "bo_2")
    other = write_records(tmp_path / "other", "ann/rec_1", "ann/rec_2", "bo/run_1", "bo/rec_2")
    for data in (alike, other):
        assert list_subjects(open_test_data(data, settings, store)[0]) == ["ann", "ann", "bo", "bo"]


def test_inspect_ingest_and_run_say_what_was_taken_and_take_a_layout(tmp_path):
    data, home = tmp_path / "study", ["--home", tmp_path / "home"]
    for number in range(16):
        write_wfdb(data / f"site{number % 4}/who{number // 2}/1", {"II": make_lead(number, 10)})
    found = json.loads(invoke("inspect", data, "--json").stdout)
    assert found["subjects"] == 4
    assert "--layout '*/{subject}/*'" in found["warnings"][0]
    assert "--layout" in invoke("ingest", data, "--name", "open", *home).stderr

    run = ["run", "identify", "--set", "shards=1", "--json", *home]
    result = invoke(*run, "--data", "open")
    assert json.loads(result.stdout)["data"]["layout_note"] == found["warnings"][0]
    assert result.stderr.count("The paths do not settle") == 1

    layout = ["--layout", "*/{subject}/*"]
    result = invoke(*run, "--data", data, *layout)
    assert json.loads(result.stdout)["data"]["subjects"] == 8
    assert "--layout" not in result.stderr
    assert json.loads(invoke("ingest", data, "--json", *layout, *home).stdout)["subjects"] == 8
    with pytest.raises(UserError, match="not ingested with layout"):
        open_data("open", Settings(layout=layout[1]), LocalStore(tmp_path / "home/store"))


def test_names_in_latin_1_become_text(tmp_path):
    root = tmp_path / os.fsdecode(b"\xe9tude")
    write_records(root, os.fsdecode(b"M\xfcller/1"), "bo/1")
    source = open_source(str(root))
    assert (source.name, source.load(1).subject) == ("étude", "Müller")
    plan = load_plan("identify", str(root))
    assert open_source(json.loads(plan.model_dump_json())["data"]).fingerprint() == source.fingerprint()
    stored = json.loads(invoke("ingest", root, "--home", tmp_path / "home", "--json").stdout)
    assert (stored["name"], stored["subjects"]) == ("étude", 2)
    (root / "manifest.csv").write_text("path,subject\nMüller/1,1\n", "utf-8")
    assert open_source(str(root)).load(0).name == "Müller/1"
    (tmp_path / "étude").mkdir()
    with pytest.raises(UserError, match="two paths"):
        load_plan("identify", str(root))
