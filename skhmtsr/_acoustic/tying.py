"""Which pdfs a unit uses, given its neighbours and its place in the word."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skhmtsr._acoustic.units import N_SILENT, Units
from skhmtsr._core.jit import Array, ints, offsets, runs
from skhmtsr._core.stored import Cache, stored

# A phone's place in its word: two flags, both set for a word of one phone.
INSIDE, FIRST, LAST = 0, 1, 2
N_PLACES = 4


@stored("Tying")
@dataclass(frozen=True, eq=False)
class Tying:
    """A table from contexts to HMMs. An HMM is a unit with a pdf for each of its states.

    Silence stands for a pause, for the ends of an utterance and, unless ``cross_word``, for
    whatever lies beyond the word.
    """

    table: Array  # (place, left, centre, right) -> HMM; an axis that is ignored has length 1
    unit: Array  # per HMM
    first: Array  # per HMM, into pdfs
    pdfs: Array
    cross_word: bool = False
    cache: Cache = field(default_factory=Cache, init=False, repr=False)  # graphs are kept here too

    @classmethod
    def from_tables(cls, tables: Sequence[Array], cross_word: bool = False) -> "Tying":
        """Build from each unit's pdfs, of shape (place, left, right, state); axes broadcast."""
        places, lefts, rights = np.broadcast_shapes(*(table.shape[:3] for table in tables))
        table = np.empty((places, lefts, len(tables), rights), dtype=np.int32)
        hmms: list[Array] = []
        unit: list[int] = []
        for centre, pdfs in enumerate(tables):
            rows = pdfs.reshape(-1, pdfs.shape[3])
            key, example = np.zeros(len(rows), dtype=np.int64), np.zeros(1, dtype=np.int64)
            for column in rows.T if len(rows) > 1 else ():
                joined = key * (int(column.max()) + 1) + column
                _, example, key = np.unique(joined, return_index=True, return_inverse=True)
            table[:, :, centre, :] = len(hmms) + key.reshape(pdfs.shape[:3])
            hmms.extend(rows[example])
            unit.extend([centre] * len(example))
        first = offsets([len(hmm) for hmm in hmms])
        return cls(table, ints(unit), first, ints(np.concatenate(hmms)), cross_word)

    @classmethod
    def from_pdfs(cls, pdfs: Sequence[Sequence[int] | Array]) -> "Tying":
        """Build a tying that ignores context, from each unit's pdfs."""
        return cls.from_tables([np.reshape(row, (1, 1, 1, -1)) for row in pdfs])

    @classmethod
    def untied(cls, units: Units) -> "Tying":
        """Give each state a pdf of its own, except the pause, which has silence's centre."""
        bounds = 3 + offsets(units.n_states[2:])
        return cls.from_pdfs([[0, 1, 2], [1], *map(np.arange, bounds[:-1], bounds[1:])])

    @property
    def uses_context(self) -> bool:
        """Whether any unit has more than one HMM."""
        return self.table.size > self.table.shape[2]

    @property
    def hmm(self) -> Array:
        """The table at full size, to be indexed by place, left, centre and right."""
        n = self.table.shape[2]
        return self.cache.get_or("hmm", lambda: np.broadcast_to(self.table, (N_PLACES, n, n, n)))

    @property
    def pdf_unit(self) -> Array:
        """For each pdf, the first unit that uses it."""
        return self.cache.get_or("pdf_unit", self._pdf_unit)

    def _pdf_unit(self) -> Array:
        out = np.zeros(self.pdfs.max() + 1, dtype=np.int32)
        out[self.pdfs[::-1]] = np.repeat(self.unit, np.diff(self.first))[::-1]
        out.flags.writeable = False
        return out

    @property
    def pdf_state(self) -> Array:
        """For each pdf, its position in the first HMM that uses it."""
        out = np.zeros(self.pdfs.max() + 1, dtype=np.int32)
        positions = np.arange(len(self.pdfs)) - np.repeat(self.first[:-1], np.diff(self.first))
        out[self.pdfs[::-1]] = positions[::-1]
        return out

    def states(self, hmms: Array) -> Array:
        """Return the pdfs of the given HMMs, joined."""
        return self.pdfs[runs(self.first[hmms], self.first[hmms + 1] - self.first[hmms])]

    def unit_pdfs(self, unit: int) -> Array:
        """Return the pdfs of a unit that stands alone between silences."""
        hmm = self.hmm[FIRST | LAST, 0, unit, 0]
        return self.pdfs[self.first[hmm] : self.first[hmm + 1]]

    def unit_table(self, unit: int) -> Array:
        """Return a unit's pdfs in every context, as ``from_tables`` takes them."""
        start = self.first[self.table[:, :, unit, :]]
        return self.pdfs[start[..., None] + np.arange(len(self.unit_pdfs(unit)))]

    def by_place(self) -> tuple["Tying", Array, Array]:
        """Split each phone's pdfs by place in the word. Also return each one's parent and place."""
        places = np.arange(N_PLACES).reshape(-1, 1, 1, 1)
        tables = [
            N_PLACES * self.unit_table(unit) + places * (unit >= N_SILENT)
            for unit in range(self.table.shape[2])
        ]
        used = np.unique(np.concatenate([table.ravel() for table in tables]))
        tying = Tying.from_tables([np.searchsorted(used, t) for t in tables], self.cross_word)
        return tying, *np.divmod(used, N_PLACES)
