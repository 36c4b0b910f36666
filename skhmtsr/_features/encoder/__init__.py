"""Features from a frozen pretrained network. Its libraries are imported only when one is run."""

from skhmtsr._features.encoder.transformer import PretrainedEncoder

__all__ = ["PretrainedEncoder"]
