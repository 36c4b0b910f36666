"""Transcripts without capitals and punctuation."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from skhmtsr._data.text import nfc, split_words
from skhmtsr._language.scripts import stands_for_sound
from skhmtsr._language.spelling import is_filler

_SHOWN = 5


def _lower(word: str, has_dotless_i: bool) -> str:
    """Python lowers a dotted capital I to two characters, and knows nothing of the dotless one."""
    word = word.replace("İ", "i")
    return nfc((word.replace("I", "ı") if has_dotless_i else word).lower())


def _kept_span(word: str, letters: Iterable[str]) -> tuple[int, int]:
    """Return what is left of a word without the punctuation at its ends."""
    kept = {i for i, c in enumerate(word) if unicodedata.category(c)[0] != "P"}
    for group in letters:
        starts = (i for i in range(len(word)) if word.startswith(group, i))
        kept.update(j for i in starts for j in range(i, i + len(group)))
    return min(kept, default=0), max(kept, default=-1) + 1


class Plain:
    """The plain spelling of each word of some texts. Marks among ``letters`` are kept."""

    def __init__(self, texts: Iterable[str], letters: Iterable[str] = ()) -> None:
        words = dict.fromkeys(word for text in texts for word in split_words(text))
        declared = [group.replace("’", "'").lower() for group in letters if not group.isalpha()]
        has_dotless_i = any("ı" in word or "İ" in word for word in words)
        self.spellings: dict[str, str] = {}
        self._lost: dict[str, str] = {}  # the words that lost a mark which may be a sound
        for word in words:
            lower = _lower(word.replace("’", "'"), has_dotless_i)
            start, stop = _kept_span(lower, declared)
            if is_filler(lower):
                start, stop = 0, len(lower.rstrip(".,;!?"))
            elif stop and any(
                stands_for_sound(lower, i) for i in (start - 1, stop) if 0 <= i < len(lower)
            ):
                self._lost[word] = lower[: stop + 1]
            self.spellings[word] = lower[start:stop]

    def __call__(self, text: str) -> str:
        """Return one of the texts in its plain spelling."""
        return " ".join(filter(None, map(self.spellings.__getitem__, split_words(text))))

    def merges(self) -> list[str]:
        """Describe the words whose spelling lost what may be a letter, with those they joined."""
        groups = defaultdict[str, dict[str, None]](dict)
        for word, plain in self.spellings.items():
            groups[plain][self._lost.get(word, plain)] = None
        return [
            f"{' '.join(forms)} -> {plain}"
            for plain, forms in groups.items()
            if len(forms) > 1 or not next(iter(forms)).startswith(plain)
        ]

    def warning(self) -> str | None:
        """Return a message on the merges, if there are any."""
        if not (merges := self.merges()):
            return None
        return (
            f"--plain drops marks that may be letters: {'; '.join(merges[:_SHOWN])}"
            f"{'; ...' if len(merges) > _SHOWN else '.'} If they are, give each with its sound "
            "in a file for 'train --letters', on lines such as \"' ʔ\"."
        )


def plain_spelling(texts: Iterable[str], letters: Iterable[str] = ()) -> list[str]:
    """Drop capitals, and punctuation at either end of a word, as the option ``--plain`` does.

    Parameters
    ----------
    texts : sequence of str
        Transcripts.
    letters : sequence of str, optional
        Marks that stand for sounds, or groups of letters with such marks. They are kept.

    Returns
    -------
    list of str

    Examples
    --------
    >>> plain_spelling(["“Ari, ari!”", "Ka' [laugh]."], letters=["'"])
    ['ari ari', "ka' [laugh]"]
    """
    if isinstance(texts, str):
        raise TypeError("plain_spelling takes a list of transcripts. Put this one in a list.")
    return list(map(Plain(texts := list(texts), letters), texts))
