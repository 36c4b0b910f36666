"""What decoding and alignment return."""

from dataclasses import dataclass, field
from pathlib import Path

from skhmtsr._annotations.ctm import ctm_text
from skhmtsr._annotations.segments import Phrase, Segment
from skhmtsr._annotations.textgrid import textgrid_text
from skhmtsr._data.atomic import write_text
from skhmtsr._data.text import PathLike

_TIERS = ("words", "phones", "states")


class Result:
    """What hypotheses, alignments and transcriptions share."""

    words: tuple[Segment, ...]
    duration: float
    id: str | None

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return " ".join(word.label for word in self.words)

    def to_textgrid(self, path: PathLike) -> None:
        """Write a Praat TextGrid: a ``words`` tier, and ``phones`` and ``states`` if there are any.

        An alignment that passed over speech or text also has ``skipped`` and ``unsaid``.

        Parameters
        ----------
        path : path
            The file to write, in UTF-8.
        """
        write_text(path, as_textgrid(self))

    def to_ctm(self, path: PathLike, *, tier: str = "words") -> None:
        """Write a NIST CTM file, with a line per word.

        Parameters
        ----------
        path : path
            The file to write, in UTF-8. Its stem names the utterance if ``id`` is None.
        tier : {"words", "phones", "states"}, default="words"
            What to list. A hypothesis has only words.
        """
        name = Path(path).stem if self.id is None else self.id
        write_text(path, ctm_text(name, tier_of(self, tier)))


def as_textgrid(result: Result) -> str:
    """Return the TextGrid of one utterance."""
    names = (*_TIERS, "skipped", "unsaid")
    tiers = {name: getattr(result, name) for name in names if getattr(result, name, ())}
    return textgrid_text({"words": result.words} | tiers, result.duration)


def tier_of(result: object, tier: str) -> tuple[Segment, ...]:
    """Return the words, phones or states of a result."""
    if not isinstance(result, Result):
        raise TypeError(f"Expected a result of decode or align, got {result!r:.80}.")
    tiers = [name for name in _TIERS if hasattr(result, name)]
    if tier not in tiers:
        raise ValueError(f"tier must be one of {tiers} for {type(result).__name__}, got {tier!r}.")
    return getattr(result, tier)


@dataclass(frozen=True)
class Hypothesis(Result):
    """The words recognised in one utterance.

    Attributes
    ----------
    words : tuple of Segment
        The words in order, without silences.
    score : float
        The log score of the path.
    duration : float
        The length of the utterance in seconds.
    id : str or None
        The id of the utterance.
    language : str or None
        The language of the words, in a multilingual model.
    nbest : tuple of Hypothesis
        The N-best list, if one was asked for.
    rejected : bool
        Whether the speech was judged to be outside the grammar.
    segments : tuple of Phrase
        The words grouped by pauses, if the command line cut the utterance at them.

    Examples
    --------
    >>> Hypothesis((Segment("go", 0.1, 0.4), Segment("on", 0.4, 0.7)), -812.0, 0.8).text
    'go on'
    """

    words: tuple[Segment, ...]
    score: float
    duration: float
    id: str | None = None
    language: str | None = None
    nbest: tuple["Hypothesis", ...] = ()
    rejected: bool = False
    segments: tuple[Phrase, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Alignment(Result):
    """A transcript placed in time.

    Attributes
    ----------
    words, phones, states : tuple of Segment
        The boundaries at each level, in order.
    score : float
        The log score of the path.
    duration : float
        The length of the utterance in seconds.
    id : str or None
        The id of the utterance.
    misfit : float or None
        How badly the transcript fits the audio: 0 if its states are the best of all in every
        frame of speech, 0.7 if half of all states score above them. :func:`align` sets it.
    skipped, unsaid : tuple of Segment
        In a long recording, the speech that the text lacks, and the text that was not found,
        each passage at the time where it was expected.
    segments : tuple of Phrase
        In a long recording, the words grouped by the pauses between them.
    """

    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    states: tuple[Segment, ...]
    score: float
    duration: float
    id: str | None = None
    misfit: float | None = field(default=None, compare=False)
    skipped: tuple[Segment, ...] = ()
    unsaid: tuple[Segment, ...] = ()
    segments: tuple[Phrase, ...] = field(default=(), repr=False)
