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
