"""Acoustic models for languages with little transcribed speech."""

from skhmtsr._lowresource.background import BackgroundGMM
from skhmtsr._lowresource.kl import KLHMM
from skhmtsr._lowresource.posteriors import PhonePosteriors
from skhmtsr._lowresource.subspace import SubspaceGMM

__all__ = ["KLHMM", "BackgroundGMM", "PhonePosteriors", "SubspaceGMM"]
