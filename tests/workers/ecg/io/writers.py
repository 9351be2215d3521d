"""Writing two synthetic leads, I and II at 500 Hz, in each format that a library decodes."""

import base64
import binascii
import gzip
import struct
import zlib

import numpy as np
import openpyxl
import pyarrow as pa
import pydicom
import scipy.io
from pyarrow import parquet

from tests.workers.ecg.support import make_lead

LEADS = np.array([make_lead(1, seconds=2), make_lead(0, seconds=2)])
MICROVOLTS = np.rint(LEADS * 1000).astype("<i2")
TIMES = np.arange(LEADS.shape[1]) / 500


def spell_aecg_set(leads, head="20240314093000.000"):
    sequences = [
        f'<code code="TIME_ABSOLUTE"/><value><head value="{head}"/><increment value="2" unit="ms"/></value>',
        *(
            f'<code code="MDC_ECG_LEAD_{name}"/><value><origin value="-0.1" unit="mV"/>'
            f'<scale value="0.5" unit="uV"/><digits>{" ".join(map(str, 2 * (row + 100)))}</digits></value>'
            for name, row in leads.items()
        ),
    ]
    parts = "".join(f"<component><sequence>{sequence}</sequence></component>" for sequence in sequences)
    return f"<component><sequenceSet>{parts}</sequenceSet></component>"


def write_aecg(path, sets=None):
    sets = sets or spell_aecg_set({"I": MICROVOLTS[0], "II": MICROVOLTS[1]})
    median = spell_aecg_set({"II": MICROVOLTS[0, :300]})
    path.write_text(
        '<!-- a comment --><AnnotatedECG xmlns="urn:hl7-org:v3"><componentOf>'
        '<administrativeGenderCode code="F"/><birthTime value="19800403"/></componentOf><component><series>'
        f"{sets}<derivation><derivedSeries>{median}</derivedSeries></derivation></series></component>"
        "</AnnotatedECG>"
    )


def write_muse(path, encoding="ISO-8859-1", name="Zoë"):
    def spell(kind, rows):
        leads = "".join(
            f"<LeadData><LeadSampleCountTotal>{len(row)}</LeadSampleCountTotal><LeadID>{lead}</LeadID>"
            "<LeadAmplitudeUnitsPerBit>0.5</LeadAmplitudeUnitsPerBit><LeadAmplitudeUnits>MICROVOLTS"
            f"</LeadAmplitudeUnits><LeadDataCRC32>{zlib.crc32(row.tobytes())}</LeadDataCRC32>"
            f"<WaveFormData>\n{base64.encodebytes(row.tobytes()).decode()}</WaveFormData></LeadData>"
            for lead, row in zip(("I", "II"), 2 * rows, strict=True)
        )
        rate = "<SampleBase>50</SampleBase><SampleExponent>1</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{leads}</Waveform>"

    path.write_text(
        f'<?xml version="1.0" encoding="{encoding}"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientDemographics><PatientAge>43</PatientAge><PatientLastName>{name}"
        "</PatientLastName><Gender>FEMALE</Gender></PatientDemographics><TestDemographics><AcquisitionDate>"
        "03-14-2024</AcquisitionDate></TestDemographics>"
        f"{spell('Median', MICROVOLTS[:, :300])}{spell('Rhythm', MICROVOLTS)}</RestingECG>",
        encoding,
    )


def make_dataset(**fields):
    dataset = pydicom.Dataset()
    for key, value in fields.items():
        setattr(dataset, key, value)
    return dataset


def write_dicom(path, syntax=pydicom.uid.ExplicitVRLittleEndian, change=lambda dataset: None):
    def make_group(rows, label, originality):
        channels = [
            make_dataset(
                ChannelSourceSequence=[make_dataset(CodeValue=code, CodeMeaning="Einthoven")],
                ChannelSensitivity="2",
                ChannelSensitivityCorrectionFactor="0.25",
                ChannelBaseline="-100",
                ChannelSensitivityUnitsSequence=[make_dataset(CodeValue="uV")],
            )
            for code in ("5.6.3-9-1", "2:2")
        ]
        return make_dataset(
            MultiplexGroupLabel=label,
            WaveformOriginality=originality,
            NumberOfWaveformChannels=2,
            NumberOfWaveformSamples=rows.shape[1],
            SamplingFrequency="500",
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=(2 * (rows.T + 100)).astype("<i2" if syntax.is_little_endian else ">i2").tobytes(),
        )

    dataset = make_dataset(
        SOPClassUID=pydicom.uid.GeneralECGWaveformStorage,
        SOPInstanceUID="2.25.1",
        AcquisitionDateTime="20240314093000",
        PatientSex="F",
        PatientAge="043Y",
        WaveformSequence=[
            make_group(MICROVOLTS[:, 100:400], "MEDIAN BEAT", "DERIVED"),
            make_group(MICROVOLTS, "RHYTHM", "ORIGINAL"),
        ],
    )
    change(dataset)
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)


def write_workbook(path, sheets=None):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    samples = [["Resting ECG"], [], ["time", "I", "II"], ["s", "mV", "mV"], *np.c_[TIMES, LEADS.T].tolist()]
    for title, rows in (sheets or {"About": [["Name", "Ada"]], "Data": samples}).items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(path)


def write_gzip(path):
    rows = (f"{t},{one},{two}" for t, one, two in zip(TIMES, *LEADS, strict=True))
    path.write_bytes(gzip.compress("\n".join(["time,I [mV],II [mV]", *rows]).encode()))


def write_matlab(path, **options):
    names = np.array(["I", "II"], object)
    scipy.io.savemat(path, {"rec": {"data": MICROVOLTS, "Fs": 500, "leads": names, "unit": "uV"}}, **options)


def write_ishne(path, samples=MICROVOLTS, codes=(5, 6), claimed=None, nanovolts=500):
    header = bytearray(b"ISHNE1.0" + bytes(514) + b"free text")
    struct.pack_into("<4i", header, 10, 9, claimed or samples.shape[1], 522, len(header))
    struct.pack_into("<8h", header, 128, 2, 0, 3, 4, 1980, 14, 3, 2024)
    struct.pack_into(f"<{1 + len(codes)}h", header, 156, len(codes), *codes)
    struct.pack_into("<12h", header, 206, *[nanovolts] * 12)
    struct.pack_into("<h", header, 272, 500)
    struct.pack_into("<H", header, 8, binascii.crc_hqx(header[10:], 0xFFFF))
    path.write_bytes(header + (2 * samples.T).astype("<i2").tobytes())


WRITERS = {
    "holter.ecg": write_ishne,
    "aecg.xml": write_aecg,
    "muse.xml": write_muse,
    "dicom.dcm": write_dicom,
    "matlab.mat": write_matlab,
    "packed.mat": lambda path: write_matlab(path, do_compression=True),
    "fields.npy": lambda path: np.save(path, np.rec.fromarrays([TIMES, *LEADS], names="time,I,II")),
    "archive.npz": lambda path: np.savez_compressed(path, signal=LEADS.T, fs=500, leads=["I", "II"]),
    "table.parquet": lambda path: parquet.write_table(
        pa.table({"time": TIMES, "I": LEADS[0], "II": LEADS[1]}), path
    ),
    "sheet.xlsx": write_workbook,
    "text.csv.gz": write_gzip,
}
