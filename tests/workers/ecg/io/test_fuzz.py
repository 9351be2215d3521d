"""Seeded damage to files of every format ends in a sound recording or in UserError, never in a crash.

Set FUZZ_ROUNDS for a longer run.
"""

import os
import random
import re

import edfio
import numpy as np
import pytest
import wfdb

from tests.workers.ecg.io.writers import WRITERS
from tests.workers.ecg.support import make_lead, write_csv, write_wfdb
from workers.ecg.sources.open import open_source
from workers.ecg.sources.survey import survey_recording
from workers.errors import UserError

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "40"))
LEAD = make_lead(seconds=2)[:400]
TOKENS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e99",
        b"1e999",
        b"1e-99",
        b"9" * 12,
        b"9" * 400,
        b"nan",
        b"inf",
        b"\xc2\xb2",
        b"~",
    ),
    *(bytes([byte]) for byte in b"\n\r\t\0\xff\x81 ,;:.\"'#/\\()[]{}+-x"),
]


def write_seeds(folder):
    write_wfdb(
        folder / "a",
        {"II": LEAD, "Resp": LEAD},
        ["Age: 25", "Sex: male", "ECG date: 07.12.2004"],
        "200(3)/mV",
    )
    wfdb.wrann(
        "a", "atr", np.array([9, 99, 299]), list("+NV"), aux_note=["(N", "", ""], fs=500, write_dir=folder
    )
    (folder / "multi.hea").write_text("multi/3 2 500 900 10:00:00 26/10/1994\na 400\n~ 100\na 400\n")
    write_csv(folder / "plain.csv", LEAD)
    signal = edfio.EdfSignal(LEAD, 100, label="ECG", physical_dimension="mV")
    (folder / "gaps.edf").write_bytes(
        edfio.Edf([signal], annotations=[]).to_bytes().replace(b"EDF+C", b"EDF+D")
    )
    device = '{"a": {"sensor": ["ECG"], "column": ["nSeq", "A2"], "label": ["A2"], "sampling rate": 500}}'
    texts = {
        "watch.csv": ("Recorded Date,2004-12-07 10:00:00\nSample Rate,500 hertz\nUnit,µV\n", "{v}"),
        "clock.txt": ("Titel;\n\nZeit;a\n;mV", "2004-12-07T10:00:{t:06.3f};{v}"),
        "device.txt": (f"# {device}", "{i}\t{v}\t"),
        "long.csv": (
            "Takt: 500 Hz\nMitattu: 14 mars 2024 09:30\ntime,source,value",
            "{t},ECG,{v}\n{t},HR,70",
        ),
        "packets.txt": ("2 msec/sample\n1 channels\nECG\nmV\nms\tCH1", "{packet}\t{v}"),
        "plainannotations.txt": ("Time Sample# Type", "0:{t:06.3f} {i} N"),
    }
    for name, (head, row) in texts.items():
        rows = (row.format(i=i, t=i / 500, packet=i // 10 * 20, v=v) for i, v in enumerate(LEAD))
        (folder / name).write_text("\n".join([head, *rows]), "utf-8")
    (folder / "row.csv").write_text("fs=500\nII," + ",".join(map(str, [*LEAD, *LEAD])))
    (folder / "cell.csv").write_text(
        f'date,frequency,lead,signal\n2024-03-14,500,II,"{[*LEAD.tolist()] * 2}"'
    )
    (folder / "a_physio.tsv").write_text("\n".join(f"{v}\t0" for v in LEAD))
    (folder / "a_physio.json").write_text(
        '{"SamplingFrequency": 500, "Columns": ["ecg", "b"], "ecg": {"Units": "mV"}}'
    )
    (folder / "list.csv").write_text(
        'path,subject,date,sex,age,fs\na,"A, B",13/01/2020 1:00 PM,f,3.5,500\nplain.csv,2,,,\n'
    )


def damage(content, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(min(len(content), chance.choice([60, 200, 800, 3000, 10**6])) + 1)
        token = chance.choice(TOKENS)
        word = re.compile(rb"[\w.]+").search(content, at)
        content = chance.choice(
            [
                content[:at] + token + content[at:],
                content[:at] + token + content[at + len(token) :],
                content[:at] + chance.randbytes(1) + content[at + 1 :],
                content[:at] + content[at + chance.randrange(40) :],
                content[: word.start()] + token + content[word.end() :] if word else content,
                content.replace(content[at : at + 1] or b"?", token[:3]),
                content[:at],
            ]
        )
    return content


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    ("damaged", "opened"),
    [
        *((name, name) for name in ("a.hea", "multi.hea", "gaps.edf", "list.csv")),
        *((name, name) for name in ("plain.csv", "watch.csv", "clock.txt", "device.txt")),
        *((name, name) for name in ("long.csv", "packets.txt", "row.csv", *WRITERS)),
        ("cell.csv", "cell.csv"),
        ("a_physio.json", "a_physio.tsv"),
        ("a.atr", "a.hea"),
        ("plainannotations.txt", "plain.csv"),
    ],
)
def test_damage_gives_a_result_or_a_clear_error(tmp_path, damaged, opened):
    if damaged in WRITERS:
        WRITERS[damaged](tmp_path / damaged)
    else:
        write_seeds(tmp_path)
    original = (tmp_path / damaged).read_bytes()
    assert open_source(str(tmp_path / opened)).load(0).seconds > 0
    for seed in range(ROUNDS):
        (tmp_path / damaged).write_bytes(damage(original, random.Random(seed)))
        try:
            source = open_source(str(tmp_path / opened))
            source.fingerprint()
            recording = source.load(0)
        except UserError as error:
            assert tmp_path.name in str(error), f"seed {seed} does not name the file"
        else:
            assert recording.signal.dtype == np.float32
            assert len(recording.leads) == len(recording.signal) > 0
            assert not np.isinf(recording.signal).any()
            assert survey_recording(recording, None)["beats"] <= 7 * recording.seconds + 1
