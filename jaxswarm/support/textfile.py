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

# The strings and comments of TOML and JSON, or else text between curly quotes, or else a character.
_TOKEN = re.compile(
    r'(?P<kept>"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"'
    r"|'''.*?'{3,5}|'[^'\n]*'|#[^\n]*)"
    r"""|[“”„](?P<double>[^"“”\n]*)["“”]|[‘’](?P<single>[^"'‘’\n]*)['‘’]|[^\0-\x7f]""",
    re.DOTALL,
)
_PLAIN = {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{ZERO WIDTH SPACE}": "", "\ufeff": ""}
BACKSLASH = "a backslash begins an escape: write paths with /"
_SLIPS = {
    r"[“”„‘’]": "curly quotes are mixed with straight ones",
    r"\\": BACKSLASH,
    r"[=:] *-?\d+[,' ]\d|\d[,' ]0\d\d": "numbers take a decimal point, and no commas or spaces",
    r"[=:] *(True|False|TRUE|FALSE)\b": "true and false are written in lower case",
}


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


def plain_punctuation(text: str) -> str:
    """TOML or JSON without a word processor's quotes, spaces and minus signs. Strings stay."""

    def plain(match: re.Match[str]) -> str:
        if match.lastgroup in ("double", "single"):
            return f'"{match[match.lastgroup]}"'
        return " " if match[0].isspace() else _PLAIN.get(match[0], match[0])

    return _TOKEN.sub(plain, text)


def explain_line(text: str, number: int) -> str:
    """To follow a parser's complaint: the line, and the slips of typing that it seems to have."""
    line = text.split("\n")[number - 1].strip()
    slips = [advice for slip, advice in _SLIPS.items() if re.search(slip, line)]
    return "; ".join([f", in `{line:.100}`" if line else "", *slips])


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in data[:4])
    return _ZERO_BYTES.get(zeros) or _ZERO_BYTES.get(zeros[:2], "utf-8")
