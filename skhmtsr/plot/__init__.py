"""Plots of features, models and errors. They need matplotlib, and take and return ``ax``."""

from skhmtsr.plot._errors import confusions
from skhmtsr.plot._features import features
from skhmtsr.plot._models import state_durations, training_curve
from skhmtsr.plot._tree import tying_tree

__all__ = ["confusions", "features", "state_durations", "training_curve", "tying_tree"]
