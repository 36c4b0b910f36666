"""``train --hold-out``: set speech aside, find it again in a later round, and report its errors."""

import argparse
import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from skhmtsr._cli.console import Console, count, duration, listed
from skhmtsr._cli.inputs import Item
from skhmtsr._data.text import split_words
from skhmtsr._data.training_record import HeldOutResult, HeldOutUtterance, Rate
from skhmtsr._language.coverage import unknown_word_share
from skhmtsr._language.spelling import folded, is_filler
from skhmtsr.metrics import bootstrap_interval, word_error_rate
from skhmtsr.model_selection._hold_out import hold_out

_FEW_WORDS = 200
_SAME_STRETCH = 0.8  # the least overlap of two stretches, as a share of what both cover
_DIGEST_BYTES = 1 << 16  # from each end of a recording
# Another speaker brings a few more new words and letters than the training speech would suggest.
_MORE_NEW_WORDS, _NEW_LETTERS = 0.25, 0.03

Words = Sequence[Sequence[str]]


def share(text: str) -> float:
    """Read a share of the speech, as 0.1 or 10%."""
    try:
        value = float(text.removesuffix("%").replace(",", ".")) / (100 if "%" in text else 1)
    except ValueError:
        value = 0
    if not 0 < value < 1:
        raise argparse.ArgumentTypeError(f"give a share between 0 and 1, as in 0.1; got {text!r}")
    return value


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        head, size = file.read(_DIGEST_BYTES), file.seek(0, os.SEEK_END)
        file.seek(max(size - _DIGEST_BYTES, 0))
        return hashlib.sha256(b"%d %b%b" % (size, head, file.read())).hexdigest()[:16]


def _overlap(a: HeldOutUtterance, b: HeldOutUtterance) -> float:
    both = max(a.end, b.end) - min(a.start, b.start)
    return (min(a.end, b.end) - max(a.start, b.start)) / max(both, 1e-9)


def _found_again(
    earlier: Sequence[HeldOutUtterance], stretches: Sequence[HeldOutUtterance]
) -> dict[int, str]:
    """Return the positions of the stretches that were held out before, with their hypotheses."""
    by_digest, by_name = defaultdict(list), defaultdict(list)
    for i, stretch in enumerate(stretches):
        by_digest[stretch.digest].append(i)
        by_name[os.path.splitext(stretch.name)[0]].append(i)
    hypotheses: dict[int, str] = {}
    for old in earlier:
        # A recording that was converted has only its name, which must then be the only one.
        named = by_name[os.path.splitext(old.name)[0]]
        is_one = len({stretches[i].digest for i in named}) == 1
        free = [i for i in by_digest[old.digest] or named * is_one if i not in hypotheses]
        overlap, best = max(((_overlap(old, stretches[i]), -i) for i in free), default=(0, 0))
        if overlap >= _SAME_STRETCH:
            hypotheses[-best] = old.hypothesis
    return dict(sorted(hypotheses.items()))


def _words(texts: Sequence[str | None]) -> Words:
    return [[folded(w) for w in split_words(text or "") if not is_filler(w)] for text in texts]


def _characters(sentences: Words) -> Words:
    return [[str(ord(character)) for character in " ".join(words)] for words in sentences]


def _rate(references: Words, hypotheses: Words, baseline: Words | None = None) -> Rate:
    """Return an error rate, or its change from a baseline's, with an interval over utterances."""
    if len(references) > 1:
        return (*bootstrap_interval(references, hypotheses, baseline=baseline),)
    before = word_error_rate(references, baseline) if baseline else 0.0
    return word_error_rate(references, hypotheses) - before, None, None


def _shown(rate: Rate, style: str = ".1%") -> str:
    value, low, high = rate
    return f"{value:{style}}" + ("" if low is None else f" ({low:{style}} to {high:{style}})")


def describe(result: HeldOutResult) -> str:
    """Return a sentence on the errors."""
    return (
        f"{result.summary}: word error {_shown(result.word_error)}, "
        f"character error {_shown(result.character_error)}."
    )


class HoldOut:
    """The part of a corpus that a trial model is not trained on, and its errors there."""

    def __init__(self, items: Sequence[Item], seconds: Sequence[float], console: Console) -> None:
        self.items, self.seconds, self.console = items, np.array(seconds), console
        self.mask, self.unit = np.zeros(len(items), dtype=bool), "utterance"
        self.baseline: list[str] = []  # what an earlier model recognised in the same speech
        digest = cache(_digest)
        self.stretches = [
            HeldOutUtterance(os.path.basename(u.data), digest(u.data), start, start + length, "")
            for (u, *_), length in zip(items, seconds, strict=True)
            for start in [float(u.start or 0)]
        ]

    def choose(self, wanted: float, earlier: HeldOutResult | None = None) -> None:
        """Set aside the speech that an earlier model did, or else a share of it."""
        before = earlier.utterances if earlier else ()
        again = _found_again(before, self.stretches)
        if again and len(again) < len(self.items):
            self.mask[list(again)], self.baseline = True, list(again.values())
            if n_lost := len(before) - len(again):
                self.console.warning(
                    f"{n_lost} of the {len(before)} utterances that were held out before are gone "
                    "or have other times. Both models are measured on the rest."
                )
        else:
            if before:
                cause = "is all that there is" if again else "is not in this corpus"
                self.console.warning(
                    f"The speech that was held out before ({earlier and earlier.names}) {cause}. "
                    "Other speech is chosen, so the errors cannot be compared."
                )
            audio = [item.audio for item in self.items]
            self.mask, self.unit = hold_out(audio, self.seconds.tolist(), wanted)
        self.console.note(f"Holding out {self.summary}: {self.names}")

    def _texts(self, mask: Any) -> Words:
        return _words([self.items[i].text for i in np.flatnonzero(mask).tolist()])

    @property
    def summary(self) -> str:
        """How much is held out."""
        audio = [self.items[i].audio for i in np.flatnonzero(self.mask).tolist()]
        groups = {"speaker": {u.speaker for u in audio}, "recording": {u.data for u in audio}}
        held = self.seconds[self.mask].sum()
        size = f"{duration(held)}, {held / self.seconds.sum():.0%} of the speech"
        return f"{count(len(groups.get(self.unit, audio)), self.unit)} ({size})"

    @property
    def names(self) -> str:
        """Who speaks in it, and in which recordings."""
        chosen = np.flatnonzero(self.mask).tolist()
        speakers = listed(self.items[i].audio.speaker for i in chosen)
        recordings = listed((self.stretches[i].name for i in chosen), 3)
        return f"{speakers} in {recordings}" if speakers else recordings

    def _doubts(self, spoken: Sequence[str], new_share: float) -> Iterator[str]:
        """Yield the reasons why the errors may say little about other speech."""
        if len(spoken) < _FEW_WORDS:
            yield (
                f"The held-out speech has only {count(len(spoken), 'word')}, too little for a "
                f"steady error rate. Hold out {_FEW_WORDS} or more when you can spare them."
            )
        rest = self._texts(~self.mask)
        expected = unknown_word_share(rest)
        alphabet, letters = set("".join(map("".join, rest))), "".join(spoken)
        new_letters = [letter for letter in letters if letter not in alphabet]
        reasons = []
        if new_share > expected + min(_MORE_NEW_WORDS, 0.75 * (1 - expected)):
            reasons.append(f"{new_share:.0%} of its words are new, against {expected:.0%} there")
        if len(new_letters) > _NEW_LETTERS * len(letters):
            reasons.append(f"it alone has the letters {listed(new_letters)}")
        if reasons:
            yield (
                f"The held-out speech ({self.names}) is unlike the rest: {', and '.join(reasons)}. "
                "If it is in another language or spelling, leave it out with --tier or move its "
                "files. Otherwise hold out another share."
            )

    def _compare(self, references: Words, hypotheses: Words, name: str) -> None:
        rows = [["On the same speech", name, "new model", "change"]]
        words = [references, hypotheses, _words(self.baseline)]
        units = {"word error": words, "character error": list(map(_characters, words))}
        for label, (true, new, old) in units.items():
            change = _shown(_rate(true, new, old), "+.1%")
            rows.append([label, _shown(_rate(true, old)), _shown(_rate(true, new)), change])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        print("\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows))

    def report(self, recognised: Sequence[str], earlier_name: str) -> HeldOutResult | None:
        """Print the errors, beside an earlier model's if it held out the same speech."""
        references, hypotheses = self._texts(self.mask), _words(recognised)
        if not (spoken := [word for words in references for word in words]):
            print(f"Held out {self.summary}, in which no words are said: {self.names}", flush=True)
            return None
        stretches = (self.stretches[i] for i in np.flatnonzero(self.mask))
        result = HeldOutResult(
            self.summary,
            _rate(references, hypotheses),
            _rate(_characters(references), _characters(hypotheses)),
            self.names,
            tuple(
                s._replace(hypothesis=str(h)) for s, h in zip(stretches, recognised, strict=True)
            ),
        )
        known = {word for words in self._texts(~self.mask) for word in words}
        new_share = sum(word not in known for word in spoken) / len(spoken)
        print(f"Held out {describe(result)}")
        if self.baseline:
            self._compare(references, hypotheses, earlier_name)
        print(
            f"The speech is from {self.names}. Of its {count(len(spoken), 'word')}, "
            f"{new_share:.0%} were not in the other transcripts. Brackets hold 95% intervals.",
            flush=True,
        )
        for doubt in self._doubts(spoken, new_share):
            self.console.warning(doubt)
        return result
