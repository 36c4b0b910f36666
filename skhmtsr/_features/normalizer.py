"""Remove what the speaker and the channel add to every frame."""

from collections.abc import Iterable

import numpy as np
from sklearn.exceptions import NotFittedError

from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._core.params import check_choice
from skhmtsr._core.stored import stored
from skhmtsr._data.items import by_speaker
from skhmtsr._data.utterance import Utterance
from skhmtsr._features.base import FeatureTransformer
from skhmtsr._features.channel import Codebook
from skhmtsr._features.encoder.transformer import is_encoded
from skhmtsr._features.normalization import (
    Moments,
    SpeakerPrior,
    floored,
    moments,
    pool,
    speech_depth,
)

_STEADY_FRAMES = 25
_STEADY_RANGE = 0.35  # of the depth of speech
_STEADY_SWING = 0.7  # variance over the mean squared change in three frames; 0.5 in pure noise


def _speaker_numbers(utterances: list[Utterance]) -> Array:
    groups = np.empty(len(utterances), int)
    for number, (_, members) in enumerate(by_speaker(utterances)):
        groups[members] = number
    return groups


@stored("CepstralNormalizer")
class CepstralNormalizer(FeatureTransformer):
    """Normalise the mean and variance of features per speaker, per utterance or globally.

    A speaker's statistics come from their utterances in the same call to ``transform``, and an
    utterance with no speaker label is a speaker of its own. Nothing is kept between calls.

    Parameters
    ----------
    per : {"speaker", "utterance", "global"}, default="speaker"
        What shares one mean and variance. ``"global"`` uses those of all frames seen in ``fit``.
    method : {"auto", "shrinkage", "plain", "channel"}, default="auto"
        How they are estimated; not used with ``per="global"``.

        - ``"plain"``: the mean and variance of all the frames.
        - ``"shrinkage"``: those of the speech frames, drawn towards the training speakers' when
          the speech is short or repetitive. The first feature is taken to be the energy; a
          :class:`PretrainedEncoder`'s features have none, and all their frames count.
        - ``"channel"``: as shrinkage, but the mean is the offset under which the speech is most
          likely, given a Gaussian mixture learned in ``fit``.
        - ``"auto"``: shrinkage per speaker, plain per utterance.
    variance : bool, default=True
        Whether to divide by the standard deviation as well as subtract the mean.

    Attributes
    ----------
    mean_, var_ : ndarray of shape (n_features,)
        The mean and variance of all training frames; 1 is the variance of a constant feature.
    n_features_in_ : int
        Features per frame seen in ``fit``.

    Notes
    -----
    A speaker with n frames and the mean m gets the estimate μ + (m - μ) n / (n + r), where μ is the
    training mean. ``fit`` learns r as the variance due to what is said over that between speakers.
    Variances are shrunk likewise. Only frames near the peak energy count, and the energy is the
    first column, so use ``method="plain"`` for features that have none.

    Examples
    --------
    >>> import numpy as np
    >>> CepstralNormalizer(per="utterance").fit_transform([np.array([[1.0], [5.0]])])[0]
    array([[-1.],
           [ 1.]])
    """

    def __init__(
        self, *, per: str = "speaker", method: str = "auto", variance: bool = True
    ) -> None:
        self.per = per
        self.method = method
        self.variance = variance

    @property
    def _step(self) -> str:
        return ", normalised" if self.variance else ", mean removed"

    def _check_params(self) -> None:
        check_choice(self, "per", "speaker", "utterance", "global")
        check_choice(self, "method", "auto", "shrinkage", "plain", "channel")
        check_choice(self, "variance", True, False)

    def _learn(self, utterances: list[Utterance]) -> None:
        features, groups = [u.data for u in utterances], _speaker_numbers(utterances)
        whole = pool(moments(features))
        if not whole.counts.any():
            raise ValueError("CepstralNormalizer got no frames: every utterance is empty.")
        self.mean_, self.var_ = whole.means[0], floored(whole.variances[0], whole.means[0])
        has_energy = not is_encoded(utterances[0].front_end)
        self._depth = speech_depth(features) if has_energy else np.inf
        parts = moments(features, self._depth)
        self._prior = SpeakerPrior.estimate(parts, groups)
        means, variances = self._prior.shrink(parts, groups)
        quiet = [
            (frames[frames[:, 0] < frames[:, 0].max(initial=-np.inf) - self._depth], group)
            for frames, group in zip(features, groups, strict=True)
        ]
        total = sum((f.sum(axis=0) - len(f) * means[g]) / np.sqrt(variances[g]) for f, g in quiet)
        self._quiet = total / max(sum(len(frames) for frames, _ in quiet), 1)
        self._codebook = None
        if self.method == "channel":
            with one_blas_thread:
                self._codebook = Codebook.train(self._standard_speech(features, means[groups]))

    def _standard_speech(self, features: Iterable[Array], means: Iterable[Array]) -> Array:
        """Return all speech frames, less their utterance's mean, in standard deviations."""
        speech = [
            frames[frames[:, 0] >= frames[:, 0].max(initial=-np.inf) - self._depth] - mean
            for frames, mean in zip(features, means, strict=True)
        ]
        return np.concatenate(speech) / np.sqrt(self._prior.variance)

    @one_blas_thread
    def _channel_means(
        self, features: list[Array], parts: Moments, groups: Array, means: Array
    ) -> Array:
        if self._codebook is None:
            raise NotFittedError("CepstralNormalizer: call fit after setting method='channel'.")
        prior, deviation = self._prior, np.sqrt(self._prior.variance)
        offsets = (means - prior.mean) / deviation
        relevance = prior.relevance * prior.redundancy(parts, pool(parts, groups), groups)
        members = np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1])
        for group, own in enumerate(members):
            speech = self._standard_speech([features[i] for i in own], [prior.mean] * len(own))
            offsets[group] = self._codebook.offset(speech, offsets[group], relevance[group])
        return prior.mean + offsets * deviation

    def _statistics(self, features: list[Array], groups: Array) -> tuple[Array, Array]:
        """Return the mean and variance of each group."""
        if self.per == "global":
            return self.mean_[None], self.var_[None]
        if self.method == "plain" or (self.method, self.per) == ("auto", "utterance"):
            own = pool(moments(features), groups)
            return own.means, np.maximum(own.variances, 1e-6 * self.var_)
        parts = moments(features, self._depth)
        means, variances = self._prior.shrink(parts, groups)
        if self.method == "channel":
            means = self._channel_means(features, parts, groups, means)
        # Taken for speech, silence alone would be raised to its level. Put it where pauses lie.
        speech = np.bincount(groups, [not self._is_steady(frames) for frames in features])
        if len(silent := np.flatnonzero(speech == 0)):
            variances[silent] = self._prior.variance
            means[silent] = pool(parts, groups).means[silent]
            means[silent] -= self._quiet * np.sqrt(self._prior.variance)
        return means, variances

    def _is_steady(self, frames: Array) -> bool:
        """Tell noise from speech, whose energy swings slowly even when noise narrows its range."""
        energy = frames[:, 0]
        return bool(
            len(energy) >= _STEADY_FRAMES
            and np.ptp(energy) < _STEADY_RANGE * self._depth < np.inf
            and energy.var() <= _STEADY_SWING * np.mean((energy[3:] - energy[:-3]) ** 2)
        )

    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        features = [u.data for u in utterances]
        if self.per == "speaker":
            groups = _speaker_numbers(utterances)
        else:
            groups = np.arange(len(features)) * (self.per == "utterance")
        means, variances = self._statistics(features, groups)
        scales = variances**-0.5 if self.variance else np.ones_like(variances)
        return [
            ((frames - means[group]) * scales[group]).astype(frames.dtype, copy=False)
            for frames, group in zip(features, groups, strict=True)
        ]
