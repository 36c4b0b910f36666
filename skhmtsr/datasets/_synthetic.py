"""Make a corpus of synthetic spoken digits."""

from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from skhmtsr._annotations.results import Segment
from skhmtsr._core.jit import Array
from skhmtsr._data.items import object_array
from skhmtsr._data.utterance import Utterance
from skhmtsr._language.lexicon import Lexicon
from skhmtsr.datasets._formants import Voice, make_voice, pause, pronounce, render
from skhmtsr.datasets._inventory import DIGITS

_LEVEL = 0.04
_EDGE_SECONDS = (0.06, 0.16)
_PAUSE_SECONDS = (0.06, 0.25)


def _check(name: str, value: Any, kind: type, low: float, high: float = np.inf) -> None:
    if not (isinstance(value, kind) and low <= value <= high):  # type: ignore[operator]
        wanted = "an integer" if kind is Integral else "a number"
        limits = f"of at least {low}" if high == np.inf else f"from {low} to {high}"
        raise ValueError(f"make_spoken_digits: {name} must be {wanted} {limits}, got {value!r}.")


def _word_range(n_words: Any) -> tuple[int, int]:
    is_pair = isinstance(n_words, tuple | list) and len(n_words) == 2
    least, most = n_words if is_pair else (n_words, n_words)
    _check("n_words", least, Integral, 1)
    _check("the greater of n_words", most, Integral, least)
    return least, most


def _deal(words: list[str], rng: np.random.RandomState) -> Iterator[str]:
    """Yield words from one shuffled pack after another, so that all are equally common."""
    while True:
        yield from (words[i] for i in rng.permutation(len(words)))


def _say(
    words: list[str],
    language: str,
    voice: Voice,
    pause_probability: float,
    rng: np.random.RandomState,
) -> tuple[Array, tuple[Segment, ...]]:
    """Return the targets of an utterance and the place of each word."""
    time = rng.uniform(*_EDGE_SECONDS)
    parts, segments = [pause(time)], list[Segment]()
    for word in words:
        if segments and rng.uniform() < pause_probability:
            gap = rng.uniform(*_PAUSE_SECONDS)
            parts.append(pause(gap))
            time += gap
        parts.append(pronounce(DIGITS[language][word].split(), voice, rng))
        segments.append(Segment(word, time, time + float(parts[-1][:, 0].sum())))
        time = segments[-1].end
    return np.concatenate([*parts, pause(rng.uniform(*_EDGE_SECONDS))]), tuple(segments)


def make_spoken_digits(
    n_utterances: int = 300,
    *,
    n_speakers: int = 6,
    n_words: int | tuple[int, int] = 1,
    pause_probability: float = 0.5,
    language: str = "en",
    first_speaker: int = 0,
    snr: float = 25.0,
    sample_rate: int = 8000,
    random_state: Any = 0,
) -> Bunch:
    """Synthesise spoken digits, alone or in strings, with known word boundaries.

    Voices differ in pitch, vocal tract length, accent, tempo and microphone. The speech is
    synthetic: it serves examples and tests, and says nothing about accuracy on real speech.

    Parameters
    ----------
    n_utterances : int, default=300
        Utterances in all. The speakers take turns.
    n_speakers : int, default=6
        Different voices.
    n_words : int or (int, int), default=1
        Digits per utterance, or the least and the most. A speaker says all digits equally often.
    pause_probability : float, default=0.5
        The chance of a pause between two digits. Every utterance starts and ends with silence.
    language : {"en", "es", "de"}, default="en"
        English, Spanish or German digits. They share most phones, and no speakers.
    first_speaker : int, default=0
        The number of the first voice. A speaker such as ``"en3"`` has the same voice in every
        call, so ``first_speaker=6`` gives voices that the default call lacks.
    snr : float, default=25.0
        Speech power over that of the added white noise, in dB.
    sample_rate : int, default=8000
        Samples per second, from 8,000 to 192,000.
    random_state : int, RandomState or None, default=0
        Seeds what is said and how.

    Returns
    -------
    Bunch
        data : ndarray of Utterance
            Waveforms with their sample rate, speaker, language and id.
        target : ndarray of str
            Transcripts, such as ``"four"`` or ``"two nine one"``.
        speakers : ndarray of str
            The speaker of each utterance.
        boundaries : ndarray of tuple of Segment
            For each utterance, its words with ``label``, and ``start`` and ``end`` in seconds.
        lexicon : Lexicon
            The ten words in IPA phones.

    Examples
    --------
    >>> digits = make_spoken_digits(4, n_speakers=2, n_words=3, language="es")
    >>> digits.speakers.tolist()
    ['es0', 'es1', 'es0', 'es1']
    >>> [word.label for word in digits.boundaries[0]] == digits.target[0].split()
    True
    """
    _check("n_utterances", n_utterances, Integral, 1)
    _check("n_speakers", n_speakers, Integral, 1)
    _check("first_speaker", first_speaker, Integral, 0)
    _check("pause_probability", pause_probability, Real, 0, 1)
    _check("snr", snr, Real, -100)
    _check("sample_rate", sample_rate, Integral, 8000, 192_000)
    if language not in list(DIGITS):
        raise ValueError(
            f"make_spoken_digits: language must be one of {list(DIGITS)}, got {language!r}."
        )
    least, most = _word_range(n_words)
    rng = check_random_state(random_state)
    numbers = range(first_speaker, first_speaker + min(n_speakers, n_utterances))
    voices = [make_voice(list(DIGITS).index(language), number) for number in numbers]
    packs = [_deal(list(DIGITS[language]), rng) for _ in numbers]
    data, boundaries = [], []
    for i in range(n_utterances):
        take, turn = divmod(i, n_speakers)
        words = [next(packs[turn]) for _ in range(rng.randint(least, most + 1))]
        targets, segments = _say(words, language, voices[turn], pause_probability, rng)
        signal = render(targets, voices[turn], sample_rate, rng)
        signal += 10 ** (-snr / 20) * rng.standard_normal(len(signal))
        signal *= min(_LEVEL * rng.uniform(0.7, 1.4), 0.99 / np.abs(signal).max())
        name = f"{language}{numbers[turn]}"
        samples = signal.astype(np.float32)
        data.append(Utterance(samples, sample_rate, name, language, f"{name}-{take:03d}"))
        boundaries.append(segments)
    return Bunch(
        data=object_array(data),
        target=object_array([" ".join(word.label for word in spoken) for spoken in boundaries]),
        speakers=object_array([utterance.speaker for utterance in data]),
        boundaries=object_array(boundaries),
        lexicon=Lexicon({word: [phones] for word, phones in DIGITS[language].items()}),
    )
