import pytest

from workers.ecg.io import decode
from workers.ecg.io.decode import decode_text, iter_lines
from workers.errors import UserError

TEXT = "Jörg;µV;€\n1;2;3\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, newline, tmp_path, monkeypatch):
    raw = TEXT.replace("\n", newline).encode(encoding)
    assert decode_text(raw, "file") == TEXT
    (tmp_path / "a").write_bytes(raw)
    monkeypatch.setattr(decode, "_BLOCK_CHARACTERS", 5)
    assert [line for block in iter_lines(tmp_path / "a") for line in block if line] == TEXT.split()


def test_a_file_edited_in_two_encodings_reads_right_throughout():
    assert decode_text(TEXT.encode() + TEXT.encode("cp1252"), "file") == TEXT * 2


@pytest.mark.parametrize("raw", [b"PK\x03\x04\x14\x00", b"abc\x81", TEXT.encode("utf-16")[:-1]])
def test_what_is_not_text_is_named(raw):
    with pytest.raises(UserError, match=r"my file .*UTF-8"):
        decode_text(raw, "my file")
