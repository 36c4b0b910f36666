"""Whole recognisers, from audio to words."""

from typing import Any

from sklearn.pipeline import Pipeline

from skhmtsr._adapters import SpeakerAdaptiveTrainer
from skhmtsr._frontend import CepstralNormalizer, DeltaStacker, MFCCExtractor
from skhmtsr._phones import PhoneHMM, TriphoneClusterer


def make_recognizer(
    lexicon: Any, language_model: Any = None, *, n_jobs: int | None = None, verbose: int = 0
) -> Pipeline:
    """Return the most accurate recipe from audio to words, as an unfitted Pipeline.

    Its steps are ``mfcc``, ``deltas``, ``normalizer`` and ``recognizer``. The last trains
    monophones, then small triphones, then a transform for each speaker, and ties and trains the
    final triphones on the transformed features. Trees and mixtures grow only as far as the data
    support, so the same recipe suits minutes and hours. Set ``Utterance.speaker``, in training
    and in use, to get the most of it.

    The lexicon, the language model and the search settings of :class:`PhoneHMM` can be changed
    before or after training, as in ``set_params(recognizer__language_model=...)``.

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
    phones = PhoneHMM(lexicon, language_model, n_mix=4, n_iter=2, n_jobs=n_jobs, verbose=verbose)
    first_pass = TriphoneClusterer(phones, n_mix=2, n_iter=0, verbose=verbose)
    adaptive = SpeakerAdaptiveTrainer(first_pass, n_iter=3, verbose=verbose)
    return Pipeline(
        [
            ("mfcc", MFCCExtractor(n_jobs=n_jobs)),
            ("deltas", DeltaStacker()),
            ("normalizer", CepstralNormalizer()),
            ("recognizer", TriphoneClusterer(adaptive, verbose=verbose)),
        ]
    )
