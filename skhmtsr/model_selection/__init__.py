"""Ways to split speech for evaluation."""

from skhmtsr.model_selection._enrolment import EnrolmentSplit

__all__ = ["EnrolmentSplit"]
