"""Digit strings for the examples and benchmarks: picked from a corpus, or joined from clips."""

import numpy as np
from _common import subset
from sklearn.utils import Bunch

from skhmtsr import Utterance

DIGITS = {"zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"}


def digits_only(part):
    """Return the utterances in which nothing but digits is said."""
    return subset(part, np.array([set(text.lower().split()) <= DIGITS for text in part.target]))


def _pause(clips, random):
    """Return 0.1 to 0.4 s of white noise, as loud as the quietest 10 ms of the clips."""
    rate = clips[0].sample_rate
    samples, step = np.concatenate([clip.data for clip in clips]), rate // 100
    level = samples[: len(samples) // step * step].reshape(-1, step).std(axis=1).min()
    return random.normal(0, level, round(rate * random.uniform(0.1, 0.4))).astype(np.float32)


def joined(part, seed=0):
    """Join each speaker's clips, once each, into strings of 1 to 7. Half the joins get a pause.

    ``joins`` holds, for each string, when each clip but the last ends and when the next starts.
    """
    random, rows = np.random.default_rng(seed), []
    for speaker in np.unique(part.speakers):
        waiting = random.permutation(np.flatnonzero(part.speakers == speaker))
        while len(waiting):
            chosen, waiting = np.split(waiting, [random.integers(1, 8)])
            clips = part.data[chosen]
            pieces, rate = [clips[0].data], clips[0].sample_rate
            for clip in clips[1:]:
                pieces += [_pause(clips, random) if random.random() < 0.5 else [], clip.data]
            joins = np.cumsum([len(piece) for piece in pieces[:-1]]).reshape(-1, 2) / rate
            audio = Utterance(np.concatenate(pieces, dtype=np.float32), rate, speaker=speaker)
            rows.append((audio, " ".join(map(str, part.target[chosen])), speaker, joins))
    data, target, speakers, joins = (np.fromiter(c, object) for c in zip(*rows, strict=True))
    return Bunch(data=data, target=target, speakers=speakers, joins=joins)


def join_errors(alignments, joins):
    """Return how far each join, or either end of its pause, lies outside the gap that was found."""
    return np.array(
        [
            max(before.end - start, stop - after.start, 0.0)
            for found, known in zip(alignments, joins, strict=True)
            for before, after, (start, stop) in zip(
                found.words, found.words[1:], known, strict=False
            )
        ]
    )
