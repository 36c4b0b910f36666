"""Cross-validation for speech of which only a part is transcribed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator, KFold, StratifiedKFold, check_cv

from skhmtsr._core.jit import Array
from skhmtsr._data.items import as_collection, as_column, is_unlabelled, object_array


class LabelledSplit(BaseCrossValidator):
    """Test on labelled utterances only, and put the unlabelled ones in every training set.

    It lets a search over a :class:`~skhmtsr.SelfTrainer` use any of scikit-learn's scorers,
    which would otherwise fail on None or count -1 as a class.

    Parameters
    ----------
    cv : int or splitter, default=5
        Splits the labelled utterances. A number gives that many folds in order, stratified if
        every label occurs at least as often.

    Examples
    --------
    >>> y = ["one", "one", "two", "two", None]
    >>> [(train.tolist(), test.tolist()) for train, test in LabelledSplit(2).split(y, y)]
    [([1, 3, 4], [0, 2]), ([0, 2, 4], [1, 3])]
    """

    def __init__(self, cv: Any = 5) -> None:
        self.cv = cv

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions to train on and to test on.

        Parameters
        ----------
        X : sequence of utterances
            What the model takes.
        y : sequence
            Labels or transcripts, with None or -1 for each utterance that has none.
        groups : array-like of shape (n_utterances,), optional
            For a ``cv`` that takes groups.

        Yields
        ------
        train, test : ndarray
            Positions in X.
        """
        if y is None:
            raise ValueError("LabelledSplit needs y, to tell which utterances have labels.")
        y, X = object_array(list(as_column(y))), object_array(list(as_collection(X)))
        is_spare = np.array([is_unlabelled(target) for target in y], dtype=bool)
        known, spare = np.flatnonzero(~is_spare), np.flatnonzero(is_spare)
        labels, cv = np.array([str(target) for target in y[known]]), self.cv
        if isinstance(cv, int | np.integer):
            rarest = np.unique(labels, return_counts=True)[1].min(initial=len(labels))
            cv = (StratifiedKFold if rarest >= cv else KFold)(cv)
        groups = None if groups is None else np.asarray(groups)[known]
        for train, test in check_cv(cv).split(X[known], labels, groups):
            yield np.union1d(known[train], spare), known[test]

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits.

        Parameters
        ----------
        X, y, groups
            As in ``split``. A ``cv`` with a fixed number of folds needs none of them.

        Returns
        -------
        int
        """
        if X is None or y is None:
            return int(check_cv(self.cv).get_n_splits(X, y, groups))
        return sum(1 for _ in self.split(X, y, groups))
