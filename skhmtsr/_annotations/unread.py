"""Formats of transcripts that are not read, and how to convert them."""

import re
from pathlib import Path

from skhmtsr._annotations.xml_tree import root_tag
from skhmtsr._data.text import text_start

_MANIFEST = "Make a manifest of it, with the columns path, start, end, speaker and text."
_PLAIN = "Save it as plain text, in a .txt file named like the recording."
_FFMPEG = "Convert it to .srt, as with 'ffmpeg -i {name} {stem}.srt'."


def _through_elan(menu_item: str) -> str:
    return f"In ELAN, choose File > Import > {menu_item}, and save the result as .eaf."


_TRANSCRIBER = "a Transcriber file", _through_elan("Transcriber File")
_FLEX = "a FLEx interlinear text", _through_elan("FLEx File")
_EXMARALDA = "an EXMARaLDA file", "In the Partitur-Editor, export it as an ELAN or Praat file."
_FOLKER = "a FOLKER transcript", "Import it into EXMARaLDA, and export it as an ELAN file."
_TEI = "a TEI transcript", "Import it into EXMARaLDA, and export it as an ELAN file."
_TTML = "TTML subtitles", "Save them as .srt in a subtitle editor."
_WHISPER = (
    "timed text in JSON, as from Whisper",
    "Have Whisper write subtitles, with --output_format srt.",
)
_BY_SUFFIX = {
    ".trs": _TRANSCRIBER,
    ".flextext": _FLEX,
    ".flk": _FOLKER,
    ".fln": _FOLKER,
    ".ttml": _TTML,
    ".dfxp": _TTML,
    ".stm": ("a NIST STM file", _MANIFEST),
    ".mlf": ("an HTK master label file", f"{_MANIFEST} skhmtsr.io.read_mlf reads it in Python."),
    ".tbt": ("a Toolbox text", _through_elan("Toolbox File")),
    ".xra": ("a SPPAS file", "In SPPAS, export it as a TextGrid."),
    ".antx": ("an Annotation Pro file", "In Annotation Pro, export it as a TextGrid."),
    **dict.fromkeys((".exb", ".exs"), _EXMARALDA),
    **dict.fromkeys((".ass", ".ssa"), ("SubStation Alpha subtitles", _FFMPEG)),
    ".sbv": ("YouTube's SBV subtitles", _FFMPEG),
    **dict.fromkeys((".smi", ".scc", ".lrc"), ("a file of captions or lyrics", _FFMPEG)),
    ".tei": _TEI,
    ".tdf": ("an XTrans file", _MANIFEST),
    ".anvil": ("an ANVIL file", _MANIFEST),
}
_BY_ROOT = {
    "Trans": _TRANSCRIBER,
    "basic-transcription": _EXMARALDA,
    "folker-transcription": _FOLKER,
    "tt": _TTML,
    "TEI": _TEI,
    "CHAT": ("the XML of TalkBank", "Use the .cha file of the same transcript."),
    "ANNOTATION_DOCUMENT": ("an ELAN file under another name", "Rename it to {stem}.eaf."),
}
# These hold anything, so they count only where they are named like a recording.
DOCUMENTS = (".doc", ".docx", ".odt", ".rtf", ".pdf")
UNREAD_SUFFIXES = (*_BY_SUFFIX, *DOCUMENTS, ".json")
# Our own JSON starts with its id.
_SEGMENTS = re.compile(
    r'\s*(\{(?!"id": ).*?"(segments|transcription|chunks)"\s*:\s*\[|\[\s*\{[^{}]*"start"\s*:'
    r'|\{\s*("task"\s*:\s*"transcribe"|"text"\s*:\s*"[^"]*"\s*\}\s*$))',  # from OpenAI's service
    re.DOTALL,
)


def _kind(path: Path) -> tuple[str, str] | None:
    suffix = path.suffix.lower()
    if suffix == ".xml":
        start = text_start(path)
        return _FLEX if "<interlinear-text" in start else _BY_ROOT.get(root_tag(start) or "")
    if suffix == ".json":
        start = text_start(path, 1 << 20)  # all of the text comes before the segments
        return _WHISPER if _SEGMENTS.match(start) and '"text"' in start else None
    return ("a document", _PLAIN) if suffix in DOCUMENTS else _BY_SUFFIX.get(suffix)


def why_unread(path: Path) -> str | None:
    """Name a file's format and a way to convert it, if it is one of those that are not read."""
    if (kind := _kind(path)) is None:
        return None
    advice = kind[1].format(name=path.name, stem=path.stem)
    return f"{path} is {kind[0]}, a format that is not read. {advice}"
