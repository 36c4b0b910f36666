"""Whole recognisers, from audio to words."""

from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skhmtsr._estimators.adapters import SpeakerAdaptiveTrainer
from skhmtsr._estimators.hybrid import HybridHMM
from skhmtsr._estimators.phones import PhoneHMM, TriphoneClusterer
from skhmtsr._features import CepstralNormalizer, DeltaStacker, MFCCExtractor
from skhmtsr._features.encoder import PretrainedEncoder


def _on_cepstra(phones: PhoneHMM, memory: Any, n_jobs: int | None, verbose: int) -> Pipeline:
    first_pass = TriphoneClusterer(
        phones.set_params(n_mix=4, n_iter=2), n_mix=2, n_iter=0, verbose=verbose
    )
    adaptive = SpeakerAdaptiveTrainer(first_pass, n_iter=3, verbose=verbose)
    return Pipeline(
        [
            ("mfcc", MFCCExtractor(memory=memory, n_jobs=n_jobs)),
            ("deltas", DeltaStacker()),
            ("normalizer", CepstralNormalizer()),
            (
                "recognizer",
                TriphoneClusterer(adaptive, calibrate=True, memory=memory, verbose=verbose),
            ),
        ]
    )


def _on_encoder(
    phones: PhoneHMM, encoder: Any, n_jobs: int | None, verbose: int, **options: Any
) -> Pipeline:
    if not isinstance(encoder, PretrainedEncoder):
        encoder = PretrainedEncoder(
            encoder, layer="pair", device=options["device"], n_jobs=n_jobs, verbose=verbose
        )
    if options["fine_tune"]:
        options["encoder"] = encoder.model
        if isinstance(encoder.layer, str):
            encoder = clone(encoder).set_params(layer="tunable")
    # Frames last 20 ms, so a third state would outlast quick phones. The Gaussians only align.
    phones.set_params(n_states=2, n_mix=1, variance_floor=0.5)
    # The network shares what it learns among states, so it can afford more than Gaussians could.
    limits: Any = {"n_leaves": "auto", "min_gain": 20.0, "min_occupancy": 25.0}
    tied = TriphoneClusterer(phones, n_mix=1, n_iter=0, verbose=verbose, **limits)
    hybrid = HybridHMM(
        tied,
        n_hidden="auto",
        context=1,
        n_dilated=2,
        dropout=0.25,
        augment=True,
        boundary_weight=0.5,
        n_layers=2,
        verbose=verbose,
        **options,
    )
    return Pipeline([("encoder", encoder), ("recognizer", hybrid)])


def make_recognizer(
    lexicon: Any = None,
    language_model: Any = None,
    *,
    encoder: Any = None,
    open_vocabulary: bool = False,
    text: Any = None,
    letters: Any = None,
    fine_tune: bool = False,
    device: str = "cpu",
    checkpoint_dir: Any = None,
    memory: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Pipeline:
    """Return the most accurate recipe from audio to words, as an unfitted Pipeline.

    Without an encoder, its steps are ``mfcc``, ``deltas``, ``normalizer`` and ``recognizer``. The
    last trains monophones, then small triphones, then a transform for each speaker, and ties and
    trains the final triphones on the transformed features. Trees and mixtures grow only as far as
    the data support, so the same recipe suits minutes and hours. Set ``Utterance.speaker``, in
    training and in use, to get the most of it.

    With an encoder, the steps are ``encoder`` and ``recognizer``, a :class:`HybridHMM`. It makes
    far fewer errors from minutes of speech, and needs no speaker labels.

    The lexicon, the language model and the search settings of :class:`PhoneHMM` can be changed
    before or after training, as in ``set_params(recognizer__language_model=...)``.

    Parameters
    ----------
    lexicon : Lexicon, optional
        The words and their phones. By default, the transcripts' words spelt by their letters.
    language_model : NGramModel or Grammar, optional
        By default, a bigram of the training transcripts.
    encoder : str, path or PretrainedEncoder, optional
        A pretrained network to take the features from, such as "openai/whisper-base".
    open_vocabulary : bool, default=False
        Also write words that are in neither the lexicon nor the transcripts.
    text : path-like, or list of sentences and paths, optional
        Running text and word lists without audio, for the language model.
    letters : path-like or dict, optional
        Rules from letters to sounds, as :meth:`Lexicon.from_graphemes` takes them.
    fine_tune : bool, default=False
        Also train the top three layers of a Whisper encoder. Training then needs the extra
        ``encoder``; using the result does not. See :class:`HybridHMM`.
    device : str, default="cpu"
        Where an encoder that is given by name runs, and where it is fine-tuned, such as "cuda".
    checkpoint_dir : path, optional
        A folder through which fine-tuning resumes after an interruption.
    memory : path or joblib.Memory, optional
        Keeps the results of training, for fits whose parameters differ only in later steps.
    n_jobs : int, optional
        Jobs for every step. By default the encoder uses every core, and the other steps one.
    verbose : int, default=0
        Show progress bars.

    Returns
    -------
    Pipeline
    """
    phones = PhoneHMM(lexicon, language_model, tol=0, n_jobs=n_jobs, verbose=verbose)
    phones.set_params(open_vocabulary=open_vocabulary, text=text, letters=letters)
    if encoder is None:
        if fine_tune:
            raise ValueError("fine_tune=True needs an encoder, such as 'openai/whisper-base'.")
        return _on_cepstra(phones, memory, n_jobs, verbose)
    return _on_encoder(
        phones,
        encoder,
        n_jobs,
        verbose,
        memory=memory,
        fine_tune=fine_tune,
        device=device,
        checkpoint_dir=checkpoint_dir,
    )
