"""Read text that has no recording, and refuse markup, whose tags would be taken for words."""

import re
from pathlib import Path

from skhmtsr._annotations.labels import has_stray_times
from skhmtsr._annotations.lift import read_lift
from skhmtsr._annotations.subtitles import is_subtitles
from skhmtsr._annotations.xml_tree import root_tag
from skhmtsr._data.text import read_text, text_start

_COPY = "Copy its text into a plain text file"
_TIER = "Export the tier of its transcription as plain text"
_XML_NAMES = {
    "html": ("HTML", "Open it in a browser and save it as plain text"),
    "annotation_document": ("an ELAN file", _TIER),
    "trans": ("a Transcriber file", _TIER),
    "basic-transcription": ("an EXMARaLDA file", _TIER),
    "text": ("Pangloss XML", _COPY),
    "wordlist": ("Pangloss XML", _COPY),
    "tei": ("TEI XML", _COPY),
    "usx": ("USX", "Export it from Paratext as plain text"),
    "document": ("XML, such as a FLEx text", _COPY),
}
# How each kind of file starts, its name, and what to do.
_STARTS = {
    r"%PDF-": ("a PDF file", _COPY),
    r"\{\\rtf": ("an RTF file", "Save it as plain text"),
    r'(File type = )?"?oo(Text|Binary)File': ("a Praat file", _TIER),
    r"@(UTF8|Begin)\s": ("a CHAT file", "Extract its words with CLAN's FLO"),
    r'(\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*"[^"\n]*"\s*,': ("JSON", _COPY),
    r"\\(documentclass|begin\{|usepackage)": ("LaTeX", _COPY),
    r"# (newdoc|sent_id|global.columns)\b": ("CoNLL-U", _COPY),
    r"\\data\\": ("an ARPA language model", "Give it as the language model"),
    r"\\id [A-Z\d]{3}\b": ("USFM", "Export it from Paratext as plain text"),
    r"\\(_sh|lx|ref|id|tx?|[cv])\s": (
        "a Toolbox or USFM file",
        "Export a dictionary as LIFT, and a text without its markers",
    ),
}


def _markup(start: str) -> tuple[str, str] | None:
    """Name the markup with which a file starts. Sentences may start with <s> or <unk>."""
    tag = root_tag(start) or ""
    is_closed = tag not in ("", "s") and f"</{tag}>" in start
    if is_closed or re.match(r"(?i)<(\?xml|!doctype|html|[\w:.-]+\s+[\w:]+=[\"'])", start):
        return _XML_NAMES.get(tag.lower(), ("HTML or XML", _COPY))
    if is_subtitles(start):
        return "a file of subtitles", "Save its text without the times"
    if has_stray_times(start):
        return "a file of timed labels", "Save its text without the times"
    return next((kind for pattern, kind in _STARTS.items() if re.match(pattern, start)), None)


def prose_in(path: Path, encoding: str | None) -> str:
    """Return a plain file's text, or the headwords and examples of a LIFT dictionary."""
    start = text_start(path).lstrip()
    if root_tag(start) == "lift" or path.suffix.lower() == ".lift":
        return "\n".join(read_lift(path, encoding))
    if kind := _markup(start):
        raise ValueError(
            f"{path} is {kind[0]}, and text must be plain or a LIFT dictionary. {kind[1]}."
        )
    return read_text(path, encoding)
