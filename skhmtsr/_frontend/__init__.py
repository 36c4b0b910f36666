"""Transformers from audio to features, and from features to better ones."""

from skhmtsr._frontend.context import DeltaStacker, FrameSplicer
from skhmtsr._frontend.extractors import MFCCExtractor, PLPExtractor
from skhmtsr._frontend.normalizer import CepstralNormalizer

__all__ = ["CepstralNormalizer", "DeltaStacker", "FrameSplicer", "MFCCExtractor", "PLPExtractor"]
