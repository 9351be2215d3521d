import numpy as np
import pytest

from orchestrator.monitor.lines import LineReader
from workers.errors import UserError


def read(data, step, lead=None, column=None):
    reader = LineReader(lead, column)
    pieces = [data[start : start + step] for start in range(0, len(data), step)]
    return np.concatenate([reader.feed(piece) for piece in [*pieces, b""]])


@pytest.mark.parametrize("step", [1, 5, 1000])
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (b"0.5\n-1\nnan\n2", {}),
        (b"\xef\xbb\xbfECG\r\n0.5\r\n\r\n-1\r\n-\r\n2\r\n", {}),
        ("# a note\nECG\n0,5\n-1\nNaN\n2\n".encode("utf-16"), {}),
        (b"Rate,250\ntime,V1,II\n0,9,0.5\n1,9,-1\n2,9,\n3,9,2\n", {}),
        (b"Zeit;V1 (mV);II (mV)\n0;0,5;9\n1;-1;9\n2;;9\n3;2;9\n", {"lead": "v1"}),
        (b"12:00:00 0.5\n12:00:01 -1\n12:00:0\n12:00:03  2\n", {"column": 2}),
        (b"0.5\n-1\nlead off!\n2\n", {}),
        (b"0.5\n-1\nECG sensor has restarted\n2\n", {}),
        (b"II,V1\n0.5,9\nV1,II\n9,-1\n9,\nt;II;V1\n3;2;9\n", {}),
        (b"II,V1\n0.5,9\nV1,II\n9,-1\n9,\n9,2\n", {"column": 1}),
    ],
)
def test_lines_are_read_however_they_are_written_and_cut(data, options, step):
    np.testing.assert_array_equal(read(data, step, **options), [0.5, -1, np.nan, 2])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"", {}, "held no samples"),
        (b"words\n" * 300, {}, "no sample in its first"),
        (b"1,2\n", {}, "--column 2"),
        (b"1,2\n", {"column": 3}, "no --column 3"),
        (b"I,II\n1,2\n", {"lead": "V5"}, "no lead 'V5'"),
        (b"1 " * 40_000, {}, "a line of over"),
    ],
    ids=range(6),
)
def test_input_that_cannot_be_read_is_explained(data, options, message):
    with pytest.raises(UserError, match=message):
        read(data, 4096, **options)


@pytest.mark.parametrize("step", [3, 1000])
@pytest.mark.parametrize(
    ("start", "line", "options"),
    [
        ("", "12.345,0.25,-0.5", {"column": 2}),
        ("", "12.345;0,25;-0,5", {"column": 2}),
        ("", "12:00:01 0.25 -0.5", {"column": 2}),
        ("", "1e-03\t-0.5\t0.25", {"column": 3}),
        ("time,II,V1\n", "12.345,0.25,-0.5", {}),
    ],
)
def test_a_first_line_that_is_cut_anywhere_costs_only_itself(start, line, options, step):
    for cut in range(1, len(line)):
        for first in (line[:cut], line[cut:]):
            samples = read((f"{start}{first}\n" + f"{line}\n" * 20).encode(), step, **options)
            assert len(samples) in (20, 21) and (samples[-20:] == 0.25).all(), first


@pytest.mark.parametrize("step", [3, 1000])
@pytest.mark.parametrize(
    ("first", "line", "later", "expected"),
    [
        ("II,V1", "1,9", "V1,II\n9,2", [2]),
        ("II,V1", "1,9", "\ufeffV1,Lead II\n9,2", [2]),
        ("# II,V1", "1,9", "# V1,II\n9,2", [2]),
        ("II,V1", "1,9", "time;V1;I;II\n0;9;9;2,5", [2.5]),
        ("II", "1", "V1,II\n9,2\nII\n3", [2, 3]),
        ("ECG (mV)", "1", "ECG (uV)\n2000", [2]),
        ("II,V1", "1,9", "V1,V2\n9,9\nV1,II\n9,2", [np.nan, 2]),
        ("II", "1", "V1\n9\nII\n2", [np.nan, 2]),
        ("V1,II", "9,1", "# II, V5 are loose\n9,2", [2]),
        ("II", "1", "lead off\nLead I off\n2", [np.nan, np.nan, 2]),
        ("V1 II", "9 1", "lead off\n9 2\nII loose\n9 3", [np.nan, 2, np.nan, 3]),
        ("time,ECG", "0,1", "ECG,error\n0,2", [np.nan, 2]),
        ("ECG1,ECG2", "1,9", "ECG2,ECG1\n9,2", [2]),
        ("V1,II", "9,1", "V1,II\n9,2", [2]),
    ],
)
def test_a_later_header_is_followed_by_the_leads_name(first, line, later, expected, step):
    data = f"{first}\n" + f"{line}\n" * 20 + f"{later}\n"
    np.testing.assert_array_equal(read(data.encode(), step), [1] * 20 + expected)


def test_a_lead_that_starts_with_empty_cells_is_not_mistaken_for_the_time():
    samples = read(b"time,ECG\n" + b"0.1,\n" * 20 + b"0.2,5\n", 1000)
    np.testing.assert_array_equal(samples, [np.nan] * 20 + [5])
