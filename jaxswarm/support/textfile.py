"""Reads text files as people's editors save them."""

import codecs
import os
import re
from pathlib import Path

MAX_BYTES = 64 * 2**20

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a mark, the zero bytes of a first character in ASCII tell the wide encodings apart.
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True): "utf-16-le",
    (True, False): "utf-16-be",
}
# Western words seldom have three accented letters in a row. Cyrillic and CJK code pages do.
_ANOTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}")


def read_text(
    path: str | os.PathLike[str], max_bytes: int = MAX_BYTES, *, legacy: str | None = None
) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with no byte-order mark and `\\n` line ends.

    A legacy code page cannot be told from its bytes, so unless `legacy` names a Western one that
    suits the text, it is refused with a ValueError, as are binary files and those over `max_bytes`.
    A file that cannot be opened raises OSError.
    """
    with Path(path).open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise ValueError(f"{path} is over the limit of {max_bytes:,} bytes")
    encoding = _encoding(data)
    if legacy and encoding == "utf-8" and not data.startswith(codecs.BOM_UTF8):
        is_utf8 = data.decode("utf-8", "ignore").encode() == data
        encoding = encoding if is_utf8 or _ANOTHER_SCRIPT.search(data) else legacy
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
        raise ValueError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not {encoding.upper()} text. "
            "Save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file: it holds zero bytes")
    # Old Windows tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in data[:4])
    return _ZERO_BYTES.get(zeros) or _ZERO_BYTES.get(zeros[:2], "utf-8")
