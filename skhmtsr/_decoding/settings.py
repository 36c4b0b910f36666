"""The settings of a search."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skhmtsr._acoustic.scale import SearchDefaults
from skhmtsr._core.params import check_real


@dataclass(frozen=True)
class SearchSettings:
    """Everything about a search that can change without training again.

    A weight or penalty of "auto" is the acoustic model's to give: see ``for_model``.
    """

    beam: float | None
    word_penalty: Any
    lm_weight: Any = 1.0
    acoustic_scale: float = 1.0
    max_active: int | None = None
    duration_weight: float = 0.0
    least: int = 0
    most: int | None = None
    level_building: bool = False
    rejection_threshold: float | None = None
    identify_language: bool = True
    max_word_cost: float = np.inf  # lowers the penalty until the likeliest word costs no more
    confidence_scale: Any = "auto"  # tempers path scores into posteriors
    misfit_weight: float = 10.0  # lowers the confidence of words that fit their frames badly
    openness: float = 0.0  # from 0 to 1: how far "auto" moves to the open vocabulary's values
    phone_bonus: float = 0.0  # added to the score for each phone

    @classmethod
    def of(cls, owner: Any, **more: Any) -> "SearchSettings":
        """Check and take the settings that every recogniser has."""
        check_real(owner, "beam", 0, above=True, also=(None, np.inf))
        if "word_penalty" not in more:
            check_real(owner, "word_penalty")
        check_real(owner, "rejection_threshold", 0, also=(None,))
        names = ("beam", "word_penalty", "rejection_threshold")
        return cls(**{name: getattr(owner, name) for name in names} | more)

    def for_model(self, defaults: SearchDefaults) -> "SearchSettings":
        """Return the settings in numbers, on the scale of a model's scores."""
        defaults = _opened(defaults, self.openness)
        names = ("lm_weight", "word_penalty", "confidence_scale")
        chosen = {name: getattr(defaults, name) for name in names if getattr(self, name) == "auto"}
        if "word_penalty" in chosen:
            chosen["max_word_cost"] = defaults.max_word_cost
        weight = chosen.get("lm_weight", self.lm_weight)
        chosen["phone_bonus"] = self.openness * defaults.phone_bonus * weight
        return replace(self, beam=self.beam and self.beam * defaults.beam_scale, **chosen)

    @property
    def graph_key(self) -> tuple[float | None, ...]:
        """The settings that the compiled graphs depend on."""
        return self.lm_weight, self.word_penalty, self.max_word_cost, self.least, self.most


def _opened(defaults: SearchDefaults, openness: float) -> SearchDefaults:
    """Move the defaults towards those for spelling. Beams and scales follow the weight."""
    if not openness:
        return defaults
    ratio = (
        (defaults.open_lm_weight or defaults.lm_weight) / (defaults.lm_weight or 1)
    ) ** openness
    return replace(
        defaults,
        lm_weight=ratio * defaults.lm_weight,
        word_penalty=(1 - openness) * defaults.word_penalty + openness * defaults.open_word_penalty,
        beam_scale=ratio * defaults.open_beam_scale**openness * defaults.beam_scale,
        confidence_scale=defaults.confidence_scale / ratio,
    )
