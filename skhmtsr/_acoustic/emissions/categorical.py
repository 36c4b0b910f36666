"""States that are categorical distributions, scored by their divergence from posterior vectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import log_softmax, softmax, wrightomega

from skhmtsr._acoustic.emissions.base import Emissions, Posteriors
from skhmtsr._acoustic.emissions.mixtures import STARVED
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import Cache, stored

# The share of KL(state || frame) in each cost; the rest is KL(frame || state).
DIVERGENCES = {"forward": 1.0, "reverse": 0.0, "symmetric": 0.5}
_NEWTON_STEPS = 30


@stored("Divergence")
@dataclass(frozen=True)
class Divergence:
    """How posterior vectors are read, and what a state pays for differing from one."""

    kind: str
    temperature: float
    floor: float
    scale: float  # a score is minus this many times the divergence

    def read(self, X: Array) -> Array:
        """Return ``[log z, z]`` for each frame, once it is floored, tempered and normalised."""
        logs = np.log(np.maximum(X, self.floor, dtype=np.float32))
        logs *= 1 / self.temperature
        logs -= logs.max(axis=1, keepdims=True)
        z = np.exp(logs)
        total = z.sum(axis=1, keepdims=True)
        return np.hstack([logs - np.log(total), z / total])

    def centroids(self, means: Array) -> Array:
        """Return the distributions of least cost, from rows of the mean of ``[log z, z]``."""
        logs, arithmetic = np.hsplit(means, 2)
        if self.kind == "forward":
            return softmax(logs, axis=1)
        arithmetic = np.maximum(arithmetic, 1e-300)
        optimum = arithmetic if self.kind == "reverse" else _symmetric(logs, arithmetic)
        return optimum / optimum.sum(axis=1, keepdims=True)


def _symmetric(logs: Array, arithmetic: Array) -> Array:
    """Solve ``log(y / g) - a / y = constant`` for y, given geometric and arithmetic means g, a.

    The solution is ``a / omega(log(a / g) + c)``. Its sum is convex and falls with c, so Newton's
    method finds the c at which that is 1.
    """
    ratio = np.log(arithmetic) - log_softmax(logs, axis=1)
    c = np.ones((len(logs), 1))
    for _ in range(_NEWTON_STEPS):
        omega = wrightomega(ratio + c)
        optimum = arithmetic / omega
        excess = optimum.sum(axis=1, keepdims=True) - 1
        if np.abs(excess).max(initial=0) < 1e-9:
            break
        c += excess / (optimum / (1 + omega)).sum(axis=1, keepdims=True)
    return optimum


@stored("Categoricals")
@dataclass(frozen=True, eq=False)
class Categoricals(Emissions):
    """A distribution for each pdf. A row of statistics is ``[count, sum log z, sum z]``.

    Each pdf is fitted to its own frames and to ``prior_frames`` more, whose mean is its row of
    ``prior``: that of the pdf it was copied from, or at first that of all the speech.
    """

    divergence: Divergence
    probabilities: Array
    means: Array  # of [log z, z], over the frames that each pdf was fitted to
    prior: Array
    prior_frames: float
    viterbi_only: bool = True  # type: ignore[misc]
    cache: Cache = field(default_factory=Cache, init=False, repr=False)

    @classmethod
    def flat(cls, divergence: Divergence, n_pdfs: int, n_classes: int) -> Self:
        """Return uniform distributions, with no prior."""
        uniform = np.full((n_pdfs, n_classes), 1 / n_classes)
        means = np.hstack([np.log(uniform), uniform])
        return cls(divergence, uniform, means, means, 0.0)

    @property
    def n_pdfs(self) -> int:
        return len(self.probabilities)

    @property
    def n_parameters(self) -> int:
        return self.probabilities.size - self.n_pdfs

    def _make_matrix(self) -> tuple[Array, Array]:
        forward, y = DIVERGENCES[self.divergence.kind], self.probabilities
        logs = np.log(np.maximum(y, 1e-300))
        matrix = self.divergence.scale * np.hstack([forward * y, (1 - forward) * logs])
        constant = -self.divergence.scale * forward * (y * logs).sum(axis=1)
        return matrix.astype(np.float32), constant.astype(np.float32)

    def score(self, X: Array, pdfs: Array | None = None) -> Array:
        matrix, constant = self.cache.get_or("matrix", self._make_matrix)
        if pdfs is not None:
            matrix, constant = matrix[pdfs], constant[pdfs]
        terms = self.divergence.read(X)
        scores = terms @ matrix.T
        scores += constant
        reverse = self.divergence.scale * (1 - DIVERGENCES[self.divergence.kind])
        scores -= reverse * np.einsum("tk,tk->t", *np.hsplit(terms, 2))[:, None]
        return scores

    def accumulate(self, X: Array, posteriors: Posteriors) -> Array:
        frame, pdf, weight = posteriors
        shares = csr_array((weight.astype(float), (pdf, frame)), shape=(self.n_pdfs, len(X)))
        return np.column_stack([shares.sum(axis=1), shares @ self.divergence.read(X)])

    def updated(self, statistics: Array) -> Self:
        fed, means = statistics[:, 0] > STARVED, self.means.copy()
        sums = statistics[fed, 1:] + self.prior_frames * self.prior[fed]
        means[fed] = sums / (statistics[fed, :1] + self.prior_frames)
        probabilities = self.probabilities.copy()
        probabilities[fed] = self.divergence.centroids(means[fed])
        return replace(self, probabilities=probabilities, means=means)

    def taken(self, pdfs: Array) -> Self:
        return self._with_rows(lambda name: getattr(self, name)[pdfs])

    def restarted(self, pdfs: Array) -> Self:
        """Like ``taken``, and each copy leans on its original from now on."""
        return replace(self, prior=self.means).taken(pdfs)

    def joined(self, others: Sequence["Categoricals"]) -> Self:
        parts = [self, *others]
        return self._with_rows(lambda name: np.concatenate([getattr(p, name) for p in parts]))

    def _with_rows(self, rows: Callable[[str], Array]) -> Self:
        return replace(
            self, probabilities=rows("probabilities"), means=rows("means"), prior=rows("prior")
        )
