"""The weights and beams that suit a model's scores."""

from dataclasses import dataclass

from skhmtsr._core.stored import stored


@stored("SearchDefaults")
@dataclass(frozen=True)
class SearchDefaults:
    """What "auto" means for an acoustic model. These values suit Gaussian monophones on MFCCs."""

    lm_weight: float = 11.0
    word_penalty: float = 0.0
    max_word_cost: float = 70.0  # the penalty is lowered until the likeliest word costs no more
    beam_scale: float = 1.0  # multiplies every beam, in training and in search
    confidence_scale: float = 0.04  # tempers scores into posteriors: frames are not independent
    # Where many words are new, an open vocabulary uses these. None takes the closed one's value.
    open_lm_weight: float | None = None
    open_word_penalty: float = 0.0
    phone_bonus: float = 0.7  # added to the log probability for each phone, against deletions
    open_beam_scale: float = 1.0  # Gaussians let the right spelling fall far behind for a while


MONOPHONES = SearchDefaults(open_lm_weight=5.0, open_beam_scale=1.5)
# Context sharpens the frames' scores, so the language model needs more weight against them.
TRIPHONES = SearchDefaults(
    lm_weight=18.0, word_penalty=12.0, max_word_cost=100.0, open_lm_weight=7.0, open_beam_scale=1.5
)
NETWORK = SearchDefaults(
    lm_weight=25.0, max_word_cost=float("inf"), beam_scale=2.0, open_lm_weight=15.0, phone_bonus=1.6
)
