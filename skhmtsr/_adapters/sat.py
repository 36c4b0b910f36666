"""Speaker-adaptive training."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skhmtsr._adaptation.base import Adaptation
from skhmtsr._adapters.base import part_of
from skhmtsr._adapters.mllr import FeatureAdapter
from skhmtsr._base.head import Reference, View
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs
from skhmtsr._core.params import check_int
from skhmtsr._core.stored import stored
from skhmtsr._io.items import by_speaker
from skhmtsr._io.utterance import Utterance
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
    min_words, confidence_weighting, adapt_unseen, n_jobs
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

    _adapts_model = False
    _silence_weight = 0.0  # silence says nothing about a speaker
    per_speaker = True

    def __init__(
        self,
        estimator: Any,
        *,
        n_iter: int = 4,
        structure: str = "full",
        n_blocks: int = 3,
        min_frames: float = 0.0,
        prior_frames: float = 200.0,
        n_passes: int = 2,
        min_words: int = 0,
        confidence_weighting: bool = True,
        adapt_unseen: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_iter = n_iter
        self.structure = structure
        self.n_blocks = n_blocks
        self.min_frames = min_frames
        self.prior_frames = prior_frames
        self.n_passes = n_passes
        self.min_words = min_words
        self.confidence_weighting = confidence_weighting
        self.adapt_unseen = adapt_unseen
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _first_sight(self, view: View) -> View:
        return view._replace(model=self._inner._acoustic)

    def _relearn(
        self, item: tuple[View, Adaptation], references: Sequence[Reference]
    ) -> Adaptation:
        return self._learn([item[0]], references, item[1], n_passes=1)[0]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate a transform for each training speaker and retrain, in turn.

        Parameters
        ----------
        X : sequence of utterances
            What ``estimator`` takes, with ``Utterance.speaker`` set.
        y : sequence
            Labels or transcripts.

        Returns
        -------
        self
        """
        self._check_parameters()
        check_int(self, "n_iter", 1)
        self._refuse_adapters()
        for inner in self._chain():
            if isinstance(inner, SpeakerAdaptiveTrainer):
                raise self._refuse(inner, "its features are already adapted to each speaker")
        utterances, references, material = self._training_material(X, y)
        model, speakers = self._inner._acoustic, by_speaker(utterances)
        transforms = [Adaptation()] * len(speakers)
        with Trainer(Corpus([]), type(self).__name__, self.verbose) as trainer:
            for _ in range(self.n_iter):
                whole = View(range(len(utterances)), model, utterances)
                items = zip((part_of(whole, own) for _, own in speakers), transforms, strict=True)
                transforms = list(map_jobs(self._relearn, items, references, n_jobs=self._jobs))
                frames: list[Any] = list(material.features)
                for (_, own), transform in zip(speakers, transforms, strict=True):
                    for i in own:
                        frames[i] = _Transformed(replace(utterances[i], data=frames[i]), transform)
                trainer.corpus = Corpus(frames, n_jobs=self._jobs)
                trainer.use(material.trellises)
                model = trainer.run(model, _PASSES_PER_ROUND, "speaker-adaptive")
        named = zip((name for name, _ in speakers), transforms, strict=True)
        self.adaptations_ = {name: transform for name, transform in named if name is not None}
        self.history_, self._acoustic = trainer.history, model
        return self

    def _by_speaker(self, view: View) -> Iterator[tuple[View, Hashable]]:
        for part, speaker in super()._by_speaker(view._replace(model=self._acoustic)):
            if speaker is not None:
                yield part, speaker
            elif self.adapt_unseen:  # a name that no stored speaker can have
                yield from ((part_of(part, [i]), object()) for i in range(len(part.positions)))
            else:
                yield part, None
