"""Ways to split speech for evaluation."""

from skhmtsr.model_selection._enrolment import EnrolmentSplit
from skhmtsr.model_selection._hold_out import HoldOutSplit
from skhmtsr.model_selection._labelled import LabelledSplit

__all__ = ["EnrolmentSplit", "HoldOutSplit", "LabelledSplit"]
