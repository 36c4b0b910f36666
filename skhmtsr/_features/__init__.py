"""Signal processing on plain arrays: spectra, cepstra, derivatives and normalisation."""

from skhmtsr._features.context import splice

__all__ = ["splice"]
