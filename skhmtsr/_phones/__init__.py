"""Recognisers built from phones."""

from skhmtsr._phones.monophones import PhoneHMM
from skhmtsr._phones.triphones import TriphoneClusterer

__all__ = ["PhoneHMM", "TriphoneClusterer"]
