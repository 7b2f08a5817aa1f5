import gzip

import pytest

from telemetry.errors import ReadError
from telemetry.text import decode, read_head, read_text

TEXT = "Time,Motor Temp\ns,°C\n0,41\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_reads_alike(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "f") == TEXT


def test_the_zeros_that_a_power_cut_leaves_are_dropped():
    assert decode(TEXT.encode() + bytes(500), "f") == TEXT


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        (gzip.compress(b"x"), "unpack"),
        (bytes(range(256)), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
    ],
    ids=["workbook", "gzip", "binary", "cut"],
)
def test_what_is_not_text_is_refused_by_name(data, said):
    with pytest.raises(ReadError, match=said):
        decode(data, "f")


def test_a_file_past_the_limit_a_folder_and_a_missing_file_are_refused(tmp_path):
    (tmp_path / "big").write_text("x" * 1001)
    with pytest.raises(ReadError, match=r"limit of 0\.001 MB"):
        read_text(tmp_path / "big", limit_mb=0.001)
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(ReadError, match="cannot read"):
            read_text(path)


def test_a_head_that_ends_inside_a_letter_is_still_utf8(tmp_path):
    (tmp_path / "f").write_text("a" + "é" * 200_000, encoding="utf-8")
    assert set(read_head(tmp_path / "f")) == {"a", "é"}
