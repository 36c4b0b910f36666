"""Stages that fit a model to a speaker or a task."""

from skhmtsr._adapters.map import MAPAdapter
from skhmtsr._adapters.mllr import MLLRAdapter
from skhmtsr._adapters.online import OnlineAdapter
from skhmtsr._adapters.sat import SpeakerAdaptiveTrainer

__all__ = ["MAPAdapter", "MLLRAdapter", "OnlineAdapter", "SpeakerAdaptiveTrainer"]
