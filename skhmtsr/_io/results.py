"""What decoding and alignment return."""

from dataclasses import dataclass
from pathlib import Path

from skhmtsr._io.atomic import write_text
from skhmtsr._io.text import PathLike
from skhmtsr._io.time_marks import ctm_text, textgrid_text

_TIERS = ("words", "phones", "states")


@dataclass(frozen=True)
class Segment:
    """A word, phone or state and its place in the recording.

    Attributes
    ----------
    label : str
        The word, phone or state.
    start, end : float
        Seconds from the start of the utterance.
    score : float or None
        The log score of its frames, where there is one.
    confidence : float or None
        From 0 to 1, for a recognised word.
    """

    label: str
    start: float
    end: float
    score: float | None = None
    confidence: float | None = None


class _Result:
    """What hypotheses and alignments share."""

    words: tuple[Segment, ...]
    duration: float
    id: str | None

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return " ".join(word.label for word in self.words)

    def to_textgrid(self, path: PathLike) -> None:
        """Write a Praat TextGrid: a ``words`` tier, and ``phones`` and ``states`` if there are any.

        Parameters
        ----------
        path : path
            The file to write, in UTF-8.
        """
        tiers = {name: getattr(self, name) for name in _TIERS if getattr(self, name, ())}
        write_text(path, textgrid_text({"words": self.words} | tiers, self.duration))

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


def tier_of(result: object, tier: str) -> tuple[Segment, ...]:
    """Return the words, phones or states of a result."""
    if not isinstance(result, _Result):
        raise TypeError(f"Expected a result of decode or align, got {result!r:.80}.")
    tiers = [name for name in _TIERS if hasattr(result, name)]
    if tier not in tiers:
        raise ValueError(f"tier must be one of {tiers} for {type(result).__name__}, got {tier!r}.")
    return getattr(result, tier)


@dataclass(frozen=True)
class Hypothesis(_Result):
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


@dataclass(frozen=True)
class Alignment(_Result):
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
    """

    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    states: tuple[Segment, ...]
    score: float
    duration: float
    id: str | None = None
