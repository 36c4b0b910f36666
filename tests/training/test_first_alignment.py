import numpy as np
import pytest

import skhmtsr as s
from skhmtsr._training import first_alignment


@pytest.mark.parametrize("is_on", [True, False])
def test_phones_are_learned_from_one_long_utterance_with_pauses(is_on, monkeypatch):
    if not is_on:
        monkeypatch.setattr(first_alignment, "LONG_SECONDS", np.inf)
    random, letters = np.random.default_rng(0), "abcdefghij"
    means = dict(zip(letters + " ", 0.8 * random.normal(size=(11, 12)), strict=True))
    words = ["".join(random.choice(list(letters), 3, replace=False)) for _ in range(100)]
    pauses = random.choice([1, 1, 1, 1, 80], len(words))
    spoken = [
        "".join(letter * random.integers(4, 14) for letter in word) + " " * pause
        for word, pause in zip(words, pauses, strict=True)
    ]
    frames = np.array([means[letter] for letter in "    " + "".join(spoken)])
    X, y = [frames + random.normal(size=frames.shape)], [" ".join(words)]
    (alignment,) = s.PhoneHMM(n_mix=1, n_iter=0).fit(X, y).align(X, y)
    starts = (4 + np.cumsum([0, *map(len, spoken[:-1])])) / 100
    errors = np.abs([word.start for word in alignment.words] - starts)
    assert (np.mean(errors < 0.05) > 0.9) == is_on
