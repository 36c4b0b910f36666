"""Speaker-adaptive training."""

from collections.abc import Hashable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs
from skhmtsr._core.params import check_int
from skhmtsr._core.stored import stored
from skhmtsr._data.items import by_speaker
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._estimators.adapters.base import Targets
from skhmtsr._estimators.adapters.mllr import FeatureAdapter
from skhmtsr._training.adaptation.base import Adaptation
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.em import Trainer

_PASSES_PER_ROUND = 2


@dataclass(frozen=True, eq=False)
class _Transformed:
    """Frames that are transformed as they are read, so that the corpus is never held twice."""

    utterance: Utterance  # and not its array: a memory map then reaches workers by reference
    adaptation: Adaptation

    def __len__(self) -> int:
        return len(self.utterance.data)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.adaptation.features(self.utterance.data), dtype=dtype)


@stored("SpeakerAdaptiveTrainer")
@dataclass(repr=False, eq=False)
class SpeakerAdaptiveTrainer(FeatureAdapter):
    """Train on features from which a transform per speaker has removed the speaker.

    A new speaker is decoded in two passes: ``estimator`` gives hypotheses, from which their
    transform is estimated, and the retrained model decodes the transformed features. An
    unlabelled utterance counts as its own speaker.

    Parameters
    ----------
    estimator : classifier or recogniser, or a Pipeline that ends in one
        The speaker-independent model. It is trained first unless it is already fitted.
    n_iter : int, default=4
        Rounds of estimating the training speakers' transforms and retraining.
    structure, n_blocks, min_frames, prior_frames
        As in :class:`MLLRAdapter`. The retrained model does badly on features as they came, so
        by default any speech gets a full transform, and the prior alone restrains it.
    n_passes : int, default=2
        Rounds of recognition and estimation for a new speaker, before the last decoding.
    min_words, confidence_weighting, adapt_unseen, memory, n_jobs
        As in :class:`MAPAdapter`.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    estimator_ : estimator
        The fitted speaker-independent model.
    adaptations_ : dict
        The training speakers' transforms, as in :class:`MLLRAdapter`.
    history_, skipped_
        As in :class:`LeftRightGMMHMM`. Likelihoods are those of the transformed features.
    """

    estimator: Any
    _: KW_ONLY
    n_iter: int = 4
    structure: str = "full"
    n_blocks: int = 3
    min_frames: float = 0.0
    prior_frames: float = 200.0
    n_passes: int = 2
    min_words: int = 0
    confidence_weighting: bool = True
    adapt_unseen: bool = True
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    _adapts_model = False
    _silence_weight = 0.0  # silence says nothing about a speaker
    per_speaker = True

    @property
    def _ignored_in_training(self) -> set[str]:
        return super()._ignored_in_training | {"n_passes", "adapt_unseen"}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_int(self, "n_iter", 1)
        self._refuse_adapters()
        for inner in self._chain():
            if isinstance(inner, SpeakerAdaptiveTrainer):
                raise self._refuse(inner, "its features are already adapted to each speaker")

    def _unadapted_batch(self, batch: Batch) -> Batch:
        return batch.with_model(self._inner.acoustic)

    def _relearn(self, item: tuple[Batch, Adaptation], targets: Targets) -> Adaptation:
        return self._learn([item[0]], targets, item[1], n_passes=1).adaptation

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        model = self._cached(self._train, self._supervise(X, y, sample_weight))
        self._acoustic = replace(model, tying=self._inner.acoustic.tying)  # to share its graphs

    def _train(self, data: Supervision) -> AcousticModel:
        utterances, targets = data.utterances, Targets(data.references, np.array(data.weights))
        model, speakers = self._inner.acoustic, by_speaker(utterances)
        transforms = [Adaptation()] * len(speakers)
        with Trainer(Corpus([]), type(self).__name__, self.verbose) as trainer:
            for _ in range(self.n_iter):
                whole = Batch.of(model, utterances)
                items = zip((whole.part(own) for _, own in speakers), transforms, strict=True)
                transforms = list(map_jobs(self._relearn, items, targets, n_jobs=self._jobs))
                frames: list[Any] = list(data.features)
                for (_, own), transform in zip(speakers, transforms, strict=True):
                    for i in own:
                        frames[i] = _Transformed(replace(utterances[i], data=frames[i]), transform)
                trainer.corpus = Corpus(frames, targets.weights, self._jobs)
                trainer.use(data.trellises)
                model = trainer.run(model, _PASSES_PER_ROUND, "speaker-adaptive")
        named = zip((name for name, _ in speakers), transforms, strict=True)
        self.adaptations_ = {name: transform for name, transform in named if name is not None}
        self.history_ = trainer.history
        return model

    def _by_speaker(self, batch: Batch) -> Iterator[tuple[Batch, Hashable]]:
        for part, speaker in super()._by_speaker(batch.with_model(self._acoustic)):
            if speaker is not None:
                yield part, speaker
            elif self.adapt_unseen:  # a name that no stored speaker can have
                yield from ((part.part([i]), object()) for i in range(len(part.positions)))
            else:
                yield part, None
