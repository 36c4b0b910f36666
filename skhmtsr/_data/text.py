"""Read text as people save it: the one place where encodings and line ends are handled."""

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 512 * 2**20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CONTROL = re.compile("[\x00-\x08]")
_SAMPLE_BYTES = 4096
_OFFICE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx, .ods and .docx; .xls and .doc
# A no-break space between two characters holds a word together, as it does in Kaldi and KenLM.
_NO_BREAK = re.compile("[\xa0\u2007\u202f]")
_WORD = re.compile(r"\S+(?:[\xa0\u2007\u202f]\S+)*")


def nfc(text: str) -> str:
    """Compose accents, so that text that looks the same compares equal."""
    return unicodedata.normalize("NFC", text)


def split_words(text: str, maxsplit: int = -1) -> list[str]:
    """Split as ``str.split`` does, but not at a no-break space inside a word."""
    if text.isascii() or not _NO_BREAK.search(text):
        return text.split(maxsplit=maxsplit)
    matches = list(_WORD.finditer(text))
    if not 0 <= maxsplit < len(matches):
        return [match[0] for match in matches]
    return [*(match[0] for match in matches[:maxsplit]), text[matches[maxsplit].start() :]]


def _unzipped(file: Any) -> Any:
    return gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file


def read_bytes(path: PathLike) -> bytes:
    """Return the bytes of a text file, which may be gzipped."""
    with open(path, "rb") as file:
        source, data = _unzipped(file), bytearray()
        try:
            while len(data) <= MAX_TEXT_BYTES and (block := source.read(2**20)):
                data += block
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error}). Copy it again.") from None
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(
            f"{path} holds more than {MAX_TEXT_BYTES / 2**20:g} MiB, the limit for a text file. "
            "Split or prune it."
        )
    return bytes(data)


def _decoded_start(sample: bytes, encoding: str) -> str:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        return ""


def _unmarked_encoding(sample: bytes) -> str:
    """Tell UTF-16 and UTF-32 from UTF-8 by the control bytes that pad their characters."""
    if not _CONTROL.search(sample.decode("latin-1")):
        return "utf-8"
    # A wrong reading turns alphabets into East Asian ideographs, so score the share of the former.
    scores = {"utf-8": 0.5 if _decoded_start(sample, "utf-8") else 0.0}
    for name in _WIDE:
        text = _decoded_start(sample, name)
        if text and not _CONTROL.search(text):
            scores[name] = sum((c < "\x80") + (c < "\u2000") for c in text) / len(text)
    return max(scores, key=scores.__getitem__)


def _is_utf8(data: bytes) -> bool:
    """Text in a code page is hardly ever valid UTF-8 by chance, unless it is ASCII."""
    try:
        return not data.decode("utf-8").isascii()
    except UnicodeDecodeError:
        return False


def encoding_of(data: bytes, named: str | None) -> str:
    """Return the encoding that the bytes show, or else the one that the user named."""
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return marked
    guess = _unmarked_encoding(data[:_SAMPLE_BYTES])
    if named is None:
        return guess
    try:
        is_wide = b"\0" in "a".encode(named)
    except LookupError:
        raise ValueError(f"Unknown encoding {named!r}. Use a name such as 'cp1252'.") from None
    if guess in _WIDE and b"\0" in data:
        return named if codecs.lookup(named).name in _WIDE else guess
    if is_wide:  # a space or a line end would have a zero byte
        is_narrow = b"\0" not in data and b"\n" in data and (data.isascii() or _is_utf8(data))
        return "utf-8" if is_narrow else named
    return "utf-8" if _is_utf8(data) else named


def _unix_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _undecodable(path: PathLike, error: UnicodeDecodeError, encoding: str) -> ValueError:
    before = _unix_lines(error.object[: error.start].decode(encoding, "replace"))
    line, context = before.count("\n") + 1, before.rpartition("\n")[2][-20:]
    place = f"after {context!r}" if context else "at its start"
    cause = "The file is damaged or in another encoding"
    if encoding == "utf-8":
        cause = "The file is probably in a legacy code page"
    return ValueError(
        f"{path}, line {line}: byte 0x{error.object[error.start]:02X} {place} is not "
        f"{encoding.upper()}. {cause}: save it as UTF-8, or name its encoding, as in "
        "encoding='cp1252'."
    )


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Return a file's text, with composed accents and Unix line ends.

    The file may be gzipped. UTF-8, UTF-16 and UTF-32 are recognised, and ``encoding`` is for the
    files that are none of them. A legacy code page is never guessed.
    """
    data = read_bytes(path)
    if data.startswith(_OFFICE):
        raise ValueError(
            f"{path} is a workbook, a document or an archive, not a text file. Save it as CSV or "
            "as plain text."
        )
    encoding = encoding_of(data, encoding)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if b"\0" not in data or encoding != "utf-8":
            raise _undecodable(path, error, encoding) from None
        text = "\0"
    if "\0" in text:
        raise ValueError(
            f"{path} has zero bytes in it, so it is not a text file. Save it as UTF-8."
        )
    if "\x1b[" in text:  # the colours of a terminal, in a program's saved output
        text = re.sub(r"\x1b\[[\d;]{0,20}m", "", text)
    # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
    return nfc(_unix_lines(text.replace("\ufeff", "").removesuffix("\x1a")))


def text_start(path: PathLike, n_bytes: int = 2**14) -> str:
    """Return the start of a file, decoded well enough to tell its format, or else ''."""
    if not os.path.isfile(path):  # what is read from a pipe is gone
        return ""
    try:
        with open(path, "rb") as file:
            data = _unzipped(file).read(n_bytes)
    except (OSError, EOFError, zlib.error):
        return ""
    return data.decode(encoding_of(data, None), "replace").replace("\ufeff", "")


def numbered_lines(path: PathLike, encoding: str | None = None) -> Iterator[tuple[str, str]]:
    """Yield ``"<path>, line <n>"`` and the stripped line, for each line that is not blank."""
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        if line.strip():
            yield f"{path}, line {number}", line.strip()


def words_of(transcript: Any) -> list[str]:
    """Return the words of a string, or of a sequence of words. An integer is one word."""
    is_sequence = isinstance(transcript, Iterable) and not isinstance(transcript, str | bytes)
    words = []
    for part in transcript if is_sequence else [transcript]:
        if not isinstance(part, (str, Integral)):  # a union would be built anew for every word
            raise ValueError(
                f"A transcript is a string or a sequence of words, got {transcript!r:.80}. "
                "Write '' for an utterance without words, and read tables with "
                "keep_default_na=False so that words such as 'NA' stay text."
            )
        words += split_words(nfc(str(part)))
    return words
