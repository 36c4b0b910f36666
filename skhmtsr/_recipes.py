"""Whole recognisers, from audio to words."""

from typing import Any

from sklearn.pipeline import Pipeline, make_pipeline

from skhmtsr._adapters import SpeakerAdaptiveTrainer
from skhmtsr._frontend import CepstralNormalizer, DeltaStacker, MFCCExtractor
from skhmtsr._phones import PhoneHMM, TriphoneClusterer
from skhmtsr._projection import LDAProjector


def make_recognizer(
    lexicon: Any, language_model: Any = None, *, n_jobs: int | None = None, verbose: int = 0
) -> Pipeline:
    """Return the most accurate recipe from audio to words, as an unfitted Pipeline.

    Its steps are ``mfcc``, ``normalizer``, ``lda`` (a projection of spliced frames, learnt from
    the alignments of a first triphone model) and ``recognizer`` (speaker-adaptively trained
    triphones). Trees and mixtures grow only as far as the data support, so the same recipe suits
    minutes and hours. Set ``Utterance.speaker``, in training and in use, to get the most of it.

    Parameters
    ----------
    lexicon : Lexicon
        The words and their phones.
    language_model : NGramModel or Grammar, optional
        By default, a bigram of the training transcripts.
    n_jobs : int, optional
        Jobs for every step.
    verbose : int, default=0
        Show progress bars.

    Returns
    -------
    Pipeline
    """

    def triphones(n_mix: int) -> TriphoneClusterer:
        phones = PhoneHMM(
            lexicon, language_model, n_mix=2, n_iter=1, n_jobs=n_jobs, verbose=verbose
        )
        return TriphoneClusterer(phones, n_mix=n_mix, verbose=verbose)

    aligner = make_pipeline(DeltaStacker(), triphones(4))
    return Pipeline(
        [
            ("mfcc", MFCCExtractor(n_jobs=n_jobs)),
            ("normalizer", CepstralNormalizer()),
            ("lda", LDAProjector(aligner, context=3, n_jobs=n_jobs)),
            ("recognizer", SpeakerAdaptiveTrainer(triphones(8), verbose=verbose)),
        ]
    )
