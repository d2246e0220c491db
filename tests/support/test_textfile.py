import pytest

from jaxswarm.support.textfile import read_text

TEXT = 'name = "Brücke 橋"\nruns = 3\n'


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_line_ends_give_the_same_text(encoding, mark, tmp_path):
    for line_end in ("\n", "\r\n", "\r"):
        (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
        assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("word", ["Brücke", "1 ± 2", "µm", "Gonçalves–Peña", "“ÅÄÖ”"])
@pytest.mark.parametrize("rows", [1, 30_000])
def test_one_western_word_after_any_number_of_rows_is_read(encoding, word, rows, tmp_path):
    text = "1.25,2.5,3.75\n" * rows + word
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"name\nBr\x81cke", "line 2: byte 0x81 .* Save the file as UTF-8"),
        ("a\nb".encode("utf-16")[:-1], "line 2"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (b"a" * 99 + b"\0", "not a text file: it holds zero bytes"),
        (b"a" * 101, "limit of 100 bytes"),
    ],
)
def test_what_cannot_be_read_is_named(data, message, tmp_path):
    (tmp_path / "study.toml").write_bytes(data)
    with pytest.raises(ValueError, match=f"study.toml.*{message}"):
        read_text(tmp_path / "study.toml", max_bytes=100)
