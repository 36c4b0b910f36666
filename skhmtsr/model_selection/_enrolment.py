"""Hold out each speaker but for a few utterances."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.utils import check_random_state

from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_int
from skhmtsr._data.items import as_collection


class EnrolmentSplit(LeaveOneGroupOut):
    """Hold out each speaker in turn, but for a few utterances with which they enrol.

    The enrolment utterances join the training set. They are spread over the labels in y as evenly
    as their number allows, and a smaller enrolment is part of a larger one.

    Parameters
    ----------
    n_enrolment : int, default=20
        Utterances of the held-out speaker that go into training.
    n_reserved : int, optional
        Utterances kept out of the test set, enrolled or not. Set it to the largest enrolment to
        compare several on the same test set.
    random_state : int or RandomState, default=0
        Chooses the utterances.

    Examples
    --------
    >>> splitter = EnrolmentSplit(n_enrolment=1)
    >>> [(len(a), len(b)) for a, b in splitter.split(range(6), groups=list("aaabbb"))]
    [(4, 2), (4, 2)]
    """

    def __init__(
        self, n_enrolment: int = 20, *, n_reserved: int | None = None, random_state: Any = 0
    ) -> None:
        self.n_enrolment = n_enrolment
        self.n_reserved = n_reserved
        self.random_state = random_state

    @staticmethod
    def _speakers(X: Any, groups: Any) -> Array:
        if groups is None:
            items = () if X is None else as_collection(X)
            groups = [getattr(item, "speaker", None) for item in items]
            if not groups or None in groups:
                raise ValueError("Pass groups=, or give every utterance in X a speaker.")
        return np.asarray(groups)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of speakers.

        Parameters
        ----------
        X, y, groups
            As in ``split``.

        Returns
        -------
        int
        """
        return super().get_n_splits(X, y, self._speakers(X, groups))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and test positions for each speaker.

        Parameters
        ----------
        X : sequence of utterances
            The data.
        y : sequence, optional
            Labels or transcripts.
        groups : array-like, optional
            The speakers. By default, each ``Utterance.speaker``.

        Yields
        ------
        train, test : ndarray
        """
        check_int(self, "n_enrolment", 0)
        check_int(self, "n_reserved", self.n_enrolment, also=(None,))
        speakers, random = self._speakers(X, groups), check_random_state(self.random_state)
        labels = [""] * len(speakers) if y is None else [str(label) for label in y]
        reserved = self.n_reserved or self.n_enrolment
        for others, own in super().split(speakers, None, speakers):
            if len(own) <= reserved:
                raise ValueError(
                    f"Speaker {speakers[own[0]]} has {len(own)} utterances, which leaves none to "
                    f"test on after {reserved} for enrolment. Lower n_enrolment."
                )
            by_label = defaultdict(list)
            for i in random.permutation(own):
                by_label[labels[i]].append(i)
            order = [
                i for row in itertools.zip_longest(*by_label.values()) for i in row if i is not None
            ]
            yield np.sort([*others, *order[: self.n_enrolment]]), np.sort(order[reserved:])
