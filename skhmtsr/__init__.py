"""Speech recognition with hidden Markov models, as scikit-learn estimators."""

from skhmtsr import datasets, io, metrics, model_selection, plot
from skhmtsr._adapters import MAPAdapter, MLLRAdapter, OnlineAdapter, SpeakerAdaptiveTrainer
from skhmtsr._base.functions import align, decode
from skhmtsr._core.version import __version__
from skhmtsr._frontend import (
    CepstralNormalizer,
    DeltaStacker,
    FrameSplicer,
    MFCCExtractor,
    PLPExtractor,
)
from skhmtsr._graph.grammar import Grammar
from skhmtsr._graph.lexicon import Lexicon
from skhmtsr._graph.ngram import NGramModel
from skhmtsr._io.persistence import load, save
from skhmtsr._io.results import Alignment, Hypothesis, Segment
from skhmtsr._io.utterance import Utterance
from skhmtsr._lowresource import KLHMM, BackgroundGMM, PhonePosteriors, SubspaceGMM
from skhmtsr._phones import PhoneHMM, TriphoneClusterer
from skhmtsr._projection import LDAProjector
from skhmtsr._recipes import make_recognizer
from skhmtsr._transfer import LanguageTransfer
from skhmtsr._words import ConnectedDigitDecoder, DurationHMM, LeftRightGMMHMM

__all__ = [
    "KLHMM",
    "Alignment",
    "BackgroundGMM",
    "CepstralNormalizer",
    "ConnectedDigitDecoder",
    "DeltaStacker",
    "DurationHMM",
    "FrameSplicer",
    "Grammar",
    "Hypothesis",
    "LDAProjector",
    "LanguageTransfer",
    "LeftRightGMMHMM",
    "Lexicon",
    "MAPAdapter",
    "MFCCExtractor",
    "MLLRAdapter",
    "NGramModel",
    "OnlineAdapter",
    "PLPExtractor",
    "PhoneHMM",
    "PhonePosteriors",
    "Segment",
    "SpeakerAdaptiveTrainer",
    "SubspaceGMM",
    "TriphoneClusterer",
    "Utterance",
    "__version__",
    "align",
    "datasets",
    "decode",
    "io",
    "load",
    "make_recognizer",
    "metrics",
    "model_selection",
    "plot",
    "save",
]
