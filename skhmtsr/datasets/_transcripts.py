"""Judge the transcripts of any layout: their comments, and empty ones beside speech."""

import math
import os
from collections import Counter
from dataclasses import replace

from skhmtsr._annotations.placeholders import is_blank
from skhmtsr._data.comments import comments_in, with_fillers
from skhmtsr._data.utterance import Utterance
from skhmtsr._features.activity import segment
from skhmtsr.datasets._entries import Corpus, Entry, some

_SECONDS_AT_ONCE = 60.0


def has_speech(entry: Entry) -> bool:
    """Tell whether anybody speaks. Why audio cannot be read is told when it is used."""
    start, end = entry.start or 0.0, entry.end or math.inf
    try:
        while start < end:
            stop = min(start + _SECONDS_AT_ONCE, end)
            part = Utterance(os.fspath(entry.path), start=start, end=stop, channel=entry.channel)
            if len(segment(part)):
                return True
            start = stop
    except (ValueError, OSError):  # which is also how the recording's end shows
        pass
    return False


def mark_comments(corpus: Corpus) -> None:
    """Make each comment one filler, and note what was taken so."""
    comments = Counter[str]()
    for i, entry in enumerate(corpus.entries):
        if entry.text and (own := [" ".join(text.split()) for text in comments_in(entry.text)]):
            comments.update(own)
            corpus.entries[i] = replace(entry, text=with_fillers(entry.text))
    if comments:
        shown = some([text for text, _ in comments.most_common()], 8)
        corpus.notes.append(f"Taken as comments or pauses, not as words: {shown}.")


def set_aside_untranscribed(corpus: Corpus, keep_places: bool) -> None:
    """Take the text from speech whose transcript is empty. That of silence stays empty.

    Such speech goes to ``untranscribed``, unless ``keep_places`` or nothing else would be left.
    """
    kept, bare = list[Entry](), list[Entry]()
    for entry in corpus.entries:
        if entry.text is not None and is_blank(entry.text):
            entry = replace(entry, text=None if has_speech(entry) else "")
            bare += [entry] * (entry.text is None)
        kept.append(entry)
    corpus.entries = kept
    if not bare:
        return
    names = some(list(dict.fromkeys(entry.id or entry.path.name for entry in bare)))
    corpus.notes.append(f"Speech with an empty transcript is taken as untranscribed: {names}.")
    if not keep_places and len(bare) < len(kept):
        places = set(map(id, bare))
        corpus.entries = [entry for entry in kept if id(entry) not in places]
        corpus.untranscribed += bare
