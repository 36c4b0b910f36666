"""Whole-word models."""

from skhmtsr._words.connected import ConnectedDigitDecoder
from skhmtsr._words.isolated import DurationHMM, LeftRightGMMHMM

__all__ = ["ConnectedDigitDecoder", "DurationHMM", "LeftRightGMMHMM"]
