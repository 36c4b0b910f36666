"""The usual alternative to an HMM on a frozen encoder: a small head trained by CTC on letters."""

import functools
import math
from collections import Counter, defaultdict

import numpy as np
import torch
from torch import nn

_ORDER, _LM_WEIGHT, _LETTER_BONUS = 5, 0.5, 1.5
_BEAM_WIDTH, _LEAST_LOG_PROBABILITY = 30, -9.0
_BATCH_FRAMES = 1000


def letter_model(transcripts):
    """Return the weighted score of a letter after some text, by a Witten-Bell 5-gram."""
    following = defaultdict(Counter)
    for text in transcripts:
        for i, letter in enumerate(text := f" {text} "):
            for n in range(min(i + 1, _ORDER) * bool(i)):
                following[text[i - n : i]][letter] += 1

    @functools.cache
    def probability(history, letter):
        shorter = probability(history[1:], letter) if history else 1 / len(following[""])
        seen = following.get(history)
        if not seen:
            return shorter
        return (seen[letter] + len(seen) * shorter) / (seen.total() + len(seen))

    return lambda text, letter: (
        _LM_WEIGHT * math.log(probability(f" {text}"[1 - _ORDER :], letter)) + _LETTER_BONUS
    )


def word_loop(words):
    """Return a score that allows only these words, each as likely as any other."""
    starts = {f"{word} "[:n] for word in words for n in range(1, len(word) + 2)}

    def score(text, letter):
        if text.rpartition(" ")[2] + letter not in starts:
            return -math.inf
        return _LETTER_BONUS - _LM_WEIGHT * math.log(len(words)) * (letter == " ")

    return score


class CTCHead:
    """Three convolutions on features less their speaker's mean."""

    def __init__(self, n_steps=2000):
        self.n_steps = n_steps

    def _inputs(self, X):
        means = {
            speaker: np.concatenate([u.data for u in X if u.speaker == speaker]).mean(axis=0)
            for speaker in {u.speaker for u in X}
        }
        return [torch.tensor(u.data - means[u.speaker]) for u in X]

    def _log_probabilities(self, frames):
        return self.network((frames / self.scale).T[None])[0].T.log_softmax(dim=1)

    def fit(self, X, y):
        torch.manual_seed(0)
        self.letters, inputs = ["", *sorted(set("".join(y)))], self._inputs(X)
        self.scale = torch.cat(inputs).std(dim=0)
        targets = [torch.tensor([self.letters.index(letter) for letter in text]) for text in y]
        self.network = nn.Sequential(
            *(nn.Dropout(0.2), nn.Conv1d(len(self.scale), 192, 1), nn.GELU()),
            *(nn.Dropout(0.3), nn.Conv1d(192, 192, 5, padding=2), nn.GELU()),
            *(nn.Dropout(0.3), nn.Conv1d(192, len(self.letters), 1)),
        )
        optimiser = torch.optim.AdamW(self.network.parameters(), fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=self.n_steps)
        n_clips = math.ceil(_BATCH_FRAMES * len(inputs) / sum(map(len, inputs)))
        for _ in range(self.n_steps):
            batch = torch.randperm(len(inputs))[:n_clips].tolist()
            lengths = [len(inputs[i]) for i in batch]
            scores = self._log_probabilities(torch.cat([inputs[i] for i in batch])).split(lengths)
            reference = torch.cat([targets[i] for i in batch])
            sizes = [len(targets[i]) for i in batch]
            padded = nn.utils.rnn.pad_sequence(scores)
            optimiser.zero_grad()
            nn.functional.ctc_loss(padded, reference, lengths, sizes, zero_infinity=True).backward()
            optimiser.step()
            schedule.step()
        self.network.eval()
        return self

    def _search(self, scores, language):
        """Run a prefix beam search. Each text has a score that ends in a blank, and one not."""
        texts = {"": (0.0, -math.inf)}
        for frame in scores.tolist():
            likely = [
                (self.letters[k], p)
                for k, p in enumerate(frame)
                if k and p > _LEAST_LOG_PROBABILITY
            ]
            new = defaultdict(lambda: [-math.inf, -math.inf])
            for text, (blank, last) in texts.items():
                either = np.logaddexp(blank, last)
                new[text][0] = either + frame[0]
                for letter, p in likely:
                    if repeats := text.endswith(letter):
                        new[text][1] = np.logaddexp(new[text][1], last + p)
                    if (weight := language(text, letter)) > -math.inf:
                        entry = new[text + letter]
                        entry[1] = np.logaddexp(
                            entry[1], (blank if repeats else either) + p + weight
                        )
            texts = dict(sorted(new.items(), key=lambda item: -max(item[1]))[:_BEAM_WIDTH])
        return max(texts, key=lambda text: np.logaddexp(*texts[text]) + language(text, " "))

    def predict(self, X, language):
        """Return each utterance's text, under the score from ``letter_model`` or ``word_loop``."""
        with torch.no_grad():
            scores = [self._log_probabilities(frames) for frames in self._inputs(X)]
        return [" ".join(self._search(one, language).split()) for one in scores]
