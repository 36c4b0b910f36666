"""Transformers from audio to cepstra."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from skhmtsr._audio.files import is_path, resample
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs
from skhmtsr._core.params import check_int
from skhmtsr._core.stored import stored
from skhmtsr._data.items import checksum, describe, object_array
from skhmtsr._data.memory import cached_step
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import as_utterance, audio_items, audio_rate, is_bare, waveform
from skhmtsr._features.cepstrum import Cepstra, extract, mfcc, plp
from skhmtsr._features.composition import check_next_step
from skhmtsr._features.settings import analysis_at, effective_settings, n_cepstra, summary
from skhmtsr._features.spectrum import Analysis
from skhmtsr._features.voiceprints import learn_voices

_UTTERANCES_PER_JOB = 128

_SHARED_DOC = """preset : {"thesis", "25ms", "kaldi"}, optional
        Supplies every option left at None. The values named below are those of no preset.
    sample_rate : int, optional
        The rate in Hz to which all audio is resampled, and the rate of bare arrays. By default
        it is the lowest rate seen in ``fit``, and bare arrays are refused.
    n_coefficients : int, optional
        Features per frame, the energy included: 13.
    window_length, hop_length : float, optional
        The length of a frame and the step between frames, in seconds: 0.025 and 0.010.
    window : {"hamming", "hann", "povey", "rectangular"}, optional
        The shape of a frame: "hamming".
    n_filters : int, optional
        Triangular filters on the mel scale: 30.
    low_freq, high_freq : float, optional
        The band that the filters cover, in Hz: from 100 to half the sample rate.
    preemphasis : float, optional
        The factor p in ``x[t] - p * x[t - 1]``: 0.97.
    lifter : float, optional
        The length of the sine lifter, or 0 for none: 22.
    energy : {"c0", "log", "highpass", "none"}, optional
        The first column: the zeroth cepstrum (the default), the frame's log energy, the log
        energy less its mean over a second on each side, or c1.
    dither : float, optional
        The standard deviation of added noise, as a share of the recording's peak: 0.0002. The
        noise is the same in every run, and makes digital silence look like a quiet room.
    memory : path or joblib.Memory, optional
        Keeps the result of ``fit_transform`` on disk. Unlike a Pipeline's ``memory``, it notices
        when a file changes under its name.
    n_jobs : int, optional
        Parallel jobs, as in joblib. The result does not depend on it.

    Attributes
    ----------
    sample_rate_ : int
        The rate at which audio is analysed.
    front_end_ : str
        The effective settings, also put on each output Utterance.
    voices_ : object or None
        What ``transcribe`` knows the training speakers by. Their labels are ``voices_.names``."""


def _with_shared_doc(cls: Any) -> Any:
    # Python 3.13 strips the indentation of docstrings.
    doc = cls.__doc__ or ""
    shared = _SHARED_DOC if "    {shared}" in doc else _SHARED_DOC.replace("\n    ", "\n")
    cls.__doc__ = doc.replace("{shared}", shared)
    return cls


def _extract_part(
    part: list[tuple[int, Utterance]],
    bare_rate: int | None,
    analysis: Analysis,
    cepstra: Cepstra,
    energy: str,
) -> list[tuple[Array, int]]:
    """Return the features and original rate of numbered utterances, reading one at a time."""
    rates = []

    def waveforms() -> Iterator[Array]:
        for index, utterance in part:
            samples, rate = waveform(utterance, index, bare_rate)
            rates.append(rate)
            yield resample(samples, rate, analysis.rate)

    return list(zip(extract(waveforms(), analysis, cepstra, energy), rates, strict=True))


def labelled_frames(
    source: Utterance, frames: Array, frame_rate: float, front_end: str
) -> Utterance:
    name = source.id
    if name is None and is_path(source.data):
        name = os.path.splitext(os.path.basename(source.data))[0]
    return Utterance(
        frames,
        speaker=source.speaker,
        language=source.language,
        id=name,
        start=source.start,
        end=source.end,
        channel=source.channel,
        frame_rate=frame_rate,
        front_end=front_end,
        digest=checksum(frames),
    )


def _warn_of_upsampling(utterances: list[Utterance], rates: tuple[int, ...], top: float) -> None:
    narrow = [i for i, rate in enumerate(rates) if rate < 2 * top]
    if narrow:
        first = narrow[0]
        warnings.warn(
            f"{len(narrow)} of {len(rates)} recordings lack part of the band up to {top:g} Hz that "
            f"the features cover: {describe(utterances[first], first)} has a sample rate of "
            f"{rates[first]} Hz. Expect more errors, or train with sample_rate={min(rates)}.",
            stacklevel=3,
        )


# A dataclass writes the constructor, so that a subclass adds an option without repeating these.
@dataclass(kw_only=True, repr=False, eq=False)
class _Extractor(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Everything from X to mel band energies and back; subclasses supply the cepstra."""

    preset: str | None = None
    sample_rate: int | None = None
    n_coefficients: int | None = None
    window_length: float | None = None
    hop_length: float | None = None
    window: str | None = None
    n_filters: int | None = None
    low_freq: float | None = None
    high_freq: float | None = None
    preemphasis: float | None = None
    lifter: float | None = None
    energy: str | None = None
    dither: float | None = None
    memory: Any = None
    n_jobs: int | None = None

    _prefix = ""  # of the features' names
    voices_ = None  # in a model saved before voices were kept

    def _cepstra(self, analysis: Analysis, n: int, lifter: float) -> tuple[str, Cepstra]:
        """Return the name of the method and its function from band energies to cepstra."""
        raise NotImplementedError

    def _plan(self, rate: int, settings: dict[str, Any]) -> tuple[Analysis, Cepstra, str]:
        analysis = analysis_at(rate, settings, type(self).__name__)
        kind, cepstra = self._cepstra(analysis, n_cepstra(settings), settings["lifter"])
        return analysis, cepstra, summary(kind, analysis, settings)

    def _rates(self, items: list[Any]) -> set[int]:
        if self.sample_rate is not None:
            return {round(self.sample_rate)}
        return {audio_rate(as_utterance(item), i) for i, item in enumerate(items)}

    def _working_rate(self, items: list[Any]) -> int:
        rates = {self.sample_rate_} if hasattr(self, "sample_rate_") else self._rates(items)
        if len(rates) > 1:
            raise NotFittedError(
                f"{type(self).__name__} got audio at {sorted(rates)} Hz. Call fit or set "
                "sample_rate= to choose one rate."
            )
        return rates.pop()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the sample rate, and keep a sample of each labelled speaker's voice.

        Parameters
        ----------
        X : sequence of paths, (samples, rate) pairs, Utterances or 1-D arrays
            One recording per utterance.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        settings, items = effective_settings(self), audio_items(X, self)
        rate = min(self._rates(items))
        self.front_end_ = self._plan(rate, settings)[2]
        self.sample_rate_, self.voices_ = rate, learn_voices(items, self.sample_rate)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Do ``fit`` and then ``transform``."""
        check_next_step(self)
        items = audio_items(X, self)
        files = [Utterance(item) for item in items if is_path(item)]  # for their content
        for name in ("sample_rate_", "front_end_", "voices_"):
            self.__dict__.pop(name, None)
        return cached_step(self._fit_transform, (items,), files)

    def _fit_transform(self, items: list[Any]) -> Array:
        return self.fit(items).transform(items)

    def transform(self, X: Any) -> Array:
        """Return the features of each recording.

        This works without ``fit`` if ``sample_rate`` is set or all recordings share one rate.

        Parameters
        ----------
        X : sequence of paths, (samples, rate) pairs, Utterances or 1-D arrays
            One recording per utterance. Integer samples are scaled by the range of their type.

        Returns
        -------
        ndarray of shape (n_utterances,)
            float32 features of shape (n_frames, n_coefficients), with at least one frame. A bare
            array gives a bare array; anything else gives an Utterance with the same labels.
        """
        check_next_step(self)
        settings, items = effective_settings(self), audio_items(X, self)
        analysis, cepstra, front_end = self._plan(self._working_rate(items), settings)
        utterances = [as_utterance(item) for item in items]
        numbered, step = list(enumerate(utterances)), _UTTERANCES_PER_JOB
        parts = [numbered[i : i + step] for i in range(0, len(numbered), step)]
        shared = (self.sample_rate, analysis, cepstra, settings["energy"])
        results = map_jobs(_extract_part, parts, *shared, n_jobs=self.n_jobs)
        features, rates = zip(*(pair for part in results for pair in part), strict=True)
        _warn_of_upsampling(utterances, rates, analysis.high)
        frame_rate = analysis.rate / analysis.hop
        return object_array(
            [
                frames if is_bare(item) else labelled_frames(source, frames, frame_rate, front_end)
                for item, source, frames in zip(items, utterances, features, strict=True)
            ]
        )

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the name of each output feature.

        Parameters
        ----------
        input_features : sequence of str, optional
            Ignored, since audio has no features.

        Returns
        -------
        ndarray of str objects
        """
        settings = effective_settings(self)
        names = [f"{self._prefix}{i}" for i in range(n_cepstra(settings))]
        first = {
            "c0": names[:1],
            "none": [],
            "log": ["log_energy"],
            "highpass": ["highpass_energy"],
        }
        return np.array(first[settings["energy"]] + names[1:], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags


@stored("MFCCExtractor")
@_with_shared_doc
class MFCCExtractor(_Extractor):
    """Compute mel-frequency cepstral coefficients from audio.

    Parameters
    ----------
    {shared}

    Notes
    -----
    Frames lie wholly inside the recording, and a recording shorter than one frame is padded. The
    dither is a fixed sequence, which makes digital silence look like a quiet room.

    Examples
    --------
    >>> import numpy as np
    >>> second = np.sin(np.arange(8000) / 3)
    >>> MFCCExtractor(sample_rate=8000).fit_transform([second])[0].shape
    (98, 13)
    """

    _prefix = "mfcc"

    def _cepstra(self, analysis: Analysis, n: int, lifter: float) -> tuple[str, Cepstra]:
        return "MFCC", mfcc(analysis, n, lifter)


@stored("PLPExtractor")
@_with_shared_doc
@dataclass(kw_only=True, repr=False, eq=False)
class PLPExtractor(_Extractor):
    """Compute mel-frequency perceptual linear prediction cepstra from audio.

    Mel band energies are weighted for equal loudness, compressed by a cube root and fitted by an
    all-pole model, whose cepstra are the features.

    Parameters
    ----------
    order : int, default=12
        Poles of the model.
    {shared}

    Examples
    --------
    >>> import numpy as np
    >>> second = np.sin(np.arange(8000) / 3)
    >>> PLPExtractor().fit_transform([(second, 8000)])[0]
    Utterance(<array (98, 13)>, frame_rate=100.0)
    """

    order: int = 12

    _prefix = "plp"

    def _cepstra(self, analysis: Analysis, n: int, lifter: float) -> tuple[str, Cepstra]:
        check_int(self, "order", 1)
        if self.order > analysis.n_filters:
            raise ValueError(
                f"PLPExtractor: order={self.order} needs at least as many filters, "
                f"got n_filters={analysis.n_filters}."
            )
        return f"PLP({self.order})", plp(analysis, n, lifter, self.order)
