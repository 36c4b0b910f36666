"""Remove what the speaker and the channel add to every frame."""

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_choice
from skhmtsr._core.stored import stored
from skhmtsr._features.normalization import Moments
from skhmtsr._frontend.base import FeatureTransformer
from skhmtsr._io.items import by_speaker
from skhmtsr._io.utterance import Utterance


@stored("CepstralNormalizer")
class CepstralNormalizer(FeatureTransformer):
    """Normalise the mean and variance of features, per speaker, per utterance or globally."""

    def __init__(self, *, per: str = "speaker", variance: bool = True) -> None:
        self.per = per
        self.variance = variance

    def _check_params(self) -> None:
        check_choice(self, "per", "speaker", "utterance", "global")
        check_choice(self, "variance", True, False)

    def _learn(self, utterances: list[Utterance]) -> None:
        whole = Moments.of([u.data for u in utterances]).pooled(np.zeros(len(utterances), int))
        self.mean_, self.var_ = whole.means[0], np.where(whole.variances[0], whole.variances[0], 1)

    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        groups = np.arange(len(utterances))
        if self.per == "speaker":
            for group, (_, members) in enumerate(by_speaker(utterances)):
                groups[members] = group
        own = Moments.of([u.data for u in utterances]).pooled(groups)
        counts = own.counts * (self.per != "global")
        means = self.mean_ + counts / (counts + 100) * (own.means - self.mean_)
        variances = self.var_ + counts / (counts + 500) * (own.variances - self.var_)
        scales = variances ** (-0.5 * self.variance)
        return [
            ((u.data - means[g]) * scales[g]).astype(u.data.dtype)
            for u, g in zip(utterances, groups, strict=True)
        ]
