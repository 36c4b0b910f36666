"""Ways to split speech for evaluation."""

from skhmtsr.model_selection._enrolment import EnrolmentSplit
from skhmtsr.model_selection._hold_out import HoldOutSplit

__all__ = ["EnrolmentSplit", "HoldOutSplit"]
