"""What ``load`` requires of an acoustic model and its parts."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from skhmtsr._acoustic.durations import Durations
from skhmtsr._acoustic.emissions.background import Background
from skhmtsr._acoustic.emissions.base import Emissions
from skhmtsr._acoustic.emissions.categorical import DIVERGENCES, Categoricals, Divergence
from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.emissions.mixtures import Mixtures, Scaling
from skhmtsr._acoustic.emissions.network import NetworkOutputs
from skhmtsr._acoustic.emissions.subspace import SubspaceMixtures
from skhmtsr._acoustic.emissions.subspace_updates import Prior, Shared
from skhmtsr._acoustic.ensemble import Ensemble, TunedNetwork
from skhmtsr._acoustic.model import N_PREDICTORS, AcousticModel
from skhmtsr._acoustic.network import MOST_DILATED, TimeDelayNetwork
from skhmtsr._acoustic.scale import SearchDefaults
from skhmtsr._acoustic.tying import N_PLACES, Tying
from skhmtsr._acoustic.units import N_SILENT, Units
from skhmtsr._core.jit import offsets
from skhmtsr._data.validation import (
    LARGE,
    boundaries,
    floats,
    indices,
    n_inputs,
    number,
    require,
    same,
    sum_to_one,
    validator,
)

# In standard deviations. Within these limits a frame's score fits single precision.
FAR = 1e6
NARROW = 1e-20
_TINY = 1e-300
_ANY_INDEX = 2**31


@validator(Units)
def _units(units: Units) -> None:
    require(len(units.names) > N_SILENT, "there is no unit of speech")
    sizes = indices(units, "n_states", (len(units.names),), 2**15, low=1).astype(np.int64)
    flat = floats(units, "transitions", (int((sizes * (sizes + 1)).sum()),), 0, 1, np.float64)
    sum_to_one(np.add.reduceat(flat, offsets(np.repeat(sizes + 1, sizes))[:-1]), "transitions")
    for unit, name in enumerate(units.names):
        # Walking back from the exit must reach every state.
        moves = np.pad(units.matrix(unit), [(0, 1), (0, 0)]) > 0
        if not moves.diagonal(1).all():
            leaving = breadth_first_order(moves.T, len(moves) - 1, return_predecessors=False)
            require(len(leaving) == len(moves), f"a path can never leave {name!r}")


@validator(Tying)
def _tying(tying: Tying) -> None:
    first = boundaries(tying, "first", len(indices(tying, "pdfs", (None,), _ANY_INDEX)))
    table = indices(tying, "table", (None,) * 4, len(first) - 1)
    places, lefts, n, rights = table.shape
    fits = places in (1, N_PLACES) and {lefts, rights} <= {1, n}
    require(fits, f"table has shape {table.shape}")
    unit = indices(tying, "unit", (len(first) - 1,), n)
    require(unit[table] == np.arange(n)[:, None], "table gives a unit the HMM of another")


@validator(Durations)
def _durations(durations: Durations) -> None:
    n, longest = floats(durations, "log_pmf", (None, None), -LARGE, 1e-6, np.float64).shape
    require(longest > 1, "log_pmf is too short")
    for name in ("shape", "rate"):
        floats(durations, name, (n,), 0)


@validator(Scaling)
def _scaling(scaling: Scaling) -> None:
    shape = floats(scaling, "centre", (None,), -1 / _TINY, 1 / _TINY).shape
    require(len(floats(scaling, "scale", shape, _TINY, 1 / _TINY)), "there are no features")


def _check_weights(pdfs: Any) -> int:
    """Check packed mixture weights, and return their number."""
    weights = floats(pdfs, "weights", (None,), _TINY, 1 + 1e-6)
    sum_to_one(np.add.reduceat(weights, boundaries(pdfs, "first", len(weights))[:-1]), "weights")
    return len(weights)


@validator(Mixtures)
def _mixtures(pdfs: Mixtures) -> None:
    shape = _check_weights(pdfs), len(pdfs.scaling.centre)
    floats(pdfs, "means", shape, -FAR, FAR, np.float64)
    floats(pdfs, "variances", shape, NARROW, 1 / NARROW, np.float64)
    if isinstance(pdfs.floor, np.ndarray):
        floats(pdfs, "floor", shape[1:], _TINY, 1 / NARROW)
    else:
        number(pdfs, "floor", _TINY, 1 / NARROW)
    if pdfs.density is not None:
        indices(pdfs, "density", shape[:1], shape[0])


@validator(Gaussians)
def _gaussians(pdfs: Gaussians) -> None:
    number(pdfs, "log_gain", -FAR, FAR)


@validator(NetworkOutputs)
def _network_outputs(pdfs: NetworkOutputs) -> None:
    floats(pdfs, "offset", pdfs.density_matrix().shape, dtype=np.float32)


@validator(TimeDelayNetwork)
def _network(network: TimeDelayNetwork) -> None:
    n = floats(network, "frame_layer", (len(network.scaling.centre) + 1, None), -FAR, FAR).shape[1]
    rows = len(floats(network, "context_layer", (None, n), -FAR, FAR))
    require(n and rows % (2 * n) == (n + 1) % (2 * n), "context_layer has no centre frame")
    floats(network, "bottleneck", (n + 1, None), -FAR, FAR)
    require(len(network.dilated_layers) <= MOST_DILATED, "it has too many dilated layers")
    for layer in network.dilated_layers:
        floats({"a dilated layer": layer}, "a dilated layer", (3 * n + 1, n), -FAR, FAR)


@validator(TunedNetwork)
def _tuned_network(tuned: TunedNetwork) -> None:
    require(len(tuned.blocks) >= 2, "it has fewer than two blocks")
    width, inner = tuned.network.n_inputs // 2, len(tuned.blocks[0].get("fc1.bias", ()))
    require(tuned.network.n_inputs == 2 * width, "its network does not read two blocks")
    require(width % number(tuned, "n_heads", 1, width) == 0, "n_heads does not divide the width")
    shapes = {f"self_attn.{name}_proj.weight": (width, width) for name in ("q", "k", "v", "out")}
    shapes |= {"fc1.weight": (inner, width), "fc2.weight": (width, inner)}
    vectors = [f"self_attn.{name}_proj.bias" for name in ("q", "v", "out")] + ["fc2.bias"]
    vectors += [f"{n}_layer_norm.{p}" for n in ("self_attn", "final") for p in ("weight", "bias")]
    wanted = {**shapes, **dict.fromkeys(vectors, (width,)), "fc1.bias": (inner,)}
    for block in tuned.blocks:
        require(block.keys() == wanted.keys(), "a block has the wrong weights")
        for name, shape in wanted.items():
            floats(block, name, shape, -FAR, FAR, np.float16)


@validator(Ensemble)
def _ensemble(ensemble: Ensemble) -> None:
    require(len(ensemble.networks) > 0, "it has no network")
    first, tuned = ensemble.networks[0], ensemble.tuned
    number(ensemble, "first_column", 0, ensemble.n_inputs - first.n_inputs)
    for network in ensemble.networks:
        same("a network's input", network.n_inputs, "the first one's", first.n_inputs)
        same("a network's output", network.n_outputs, "the first one's", first.n_outputs)
    if tuned is not None:
        same("the tuned network's output", tuned.network.n_outputs, "the others'", first.n_outputs)
        require(tuned.width <= ensemble.n_inputs, "the tuned blocks are wider than the features")


@n_inputs.register(Mixtures)
@n_inputs.register(Background)
def _n_scaled(pdfs: Any) -> int:
    return len(pdfs.scaling.centre)


@validator(Divergence)
def _divergence(divergence: Divergence) -> None:
    require(divergence.kind in DIVERGENCES, f"kind is {divergence.kind!r}")
    number(divergence, "temperature", 1 / FAR, FAR)
    number(divergence, "floor", 1e-44, 1)
    number(divergence, "scale", 0, FAR)


@validator(Categoricals)
def _categoricals(pdfs: Categoricals) -> None:
    probabilities = floats(pdfs, "probabilities", (None, None), 0, 1 + 1e-6)
    sum_to_one(probabilities.sum(axis=1), "probabilities")
    for name in ("means", "prior"):
        floats(pdfs, name, (len(probabilities), 2 * probabilities.shape[1]))
    number(pdfs, "prior_frames", 0)


@n_inputs.register
def _n_classes(pdfs: Categoricals) -> int:
    return pdfs.probabilities.shape[1]


def _check_covariances(owner: Any, n: int, dim: int) -> None:
    matrices = floats(owner, "covariances", (n, dim, dim), -FAR, FAR, np.float64)
    require(np.allclose(matrices, matrices.swapaxes(1, 2), atol=1e-6), "covariances are lopsided")
    require(np.linalg.eigvalsh(matrices) > 1 / FAR, "covariances are not positive definite")


@validator(Background)
def _background(mixture: Background) -> None:
    weights, dim = floats(mixture, "weights", (None,), _TINY, 1 + 1e-6), len(mixture.scaling.centre)
    sum_to_one(weights.sum(), "weights")
    floats(mixture, "means", (len(weights), dim), -FAR, FAR, np.float64)
    _check_covariances(mixture, len(weights), dim)


@validator(Shared)
def _shared(shared: Shared) -> None:
    n, dim, size = floats(shared, "means", (None,) * 3, -FAR, FAR, np.float64).shape
    require(shared.means.size, "means is empty")
    floats(shared, "weights", (n, size), -FAR, FAR, np.float64)
    _check_covariances(shared, n, dim)


@validator(Prior)
def _prior(prior: Prior) -> None:
    floats(prior, "floor", prior.centre.covariances.shape[1:])
    for name in ("vectors", "means", "weights", "covariances"):
        number(prior, name, 0)


@validator(SubspaceMixtures)
def _subspace(pdfs: SubspaceMixtures) -> None:
    n, dim, size = pdfs.shared.means.shape
    same("the background's shape", pdfs.background.means.shape, "the projections'", (n, dim))
    same("the prior's shape", pdfs.prior.centre.means.shape, "the projections'", (n, dim, size))
    number(pdfs, "n_selected", 1, n)
    floats(pdfs, "vectors", (_check_weights(pdfs), size), -FAR, FAR, np.float64)
    require([np.abs(table).max() < LARGE for table in pdfs._tables], "its scores would overflow")


@n_inputs.register
def _n_background(pdfs: SubspaceMixtures) -> int | None:
    return n_inputs(pdfs.background)


@validator(SearchDefaults)
def _search_defaults(defaults: SearchDefaults) -> None:
    number(defaults, "lm_weight", 0, FAR)
    for name in ("word_penalty", "open_word_penalty", "phone_bonus"):
        number(defaults, name, -FAR, FAR)
    if defaults.open_lm_weight is not None:
        number(defaults, "open_lm_weight", 1 / FAR, FAR)
    number(defaults, "max_word_cost", -FAR, np.inf)
    for name in ("beam_scale", "open_beam_scale", "confidence_scale"):
        number(defaults, name, 1 / FAR, FAR)


@validator(AcousticModel)
def _acoustic_model(model: AcousticModel) -> None:
    number(model, "frame_rate", 1 / FAR, FAR)
    require(isinstance(model.emissions, Emissions), "it has no emissions")
    units, tying, n_pdfs = model.units, model.tying, model.emissions.n_pdfs
    same("the number of units", len(units), "that in the tying", tying.table.shape[2])
    require(np.diff(tying.first) == units.n_states[tying.unit], "a state has no pdf")
    same("the number of pdfs", n_pdfs, "that in the tying", int(tying.pdfs.max()) + 1)
    if model.calibration is not None:
        floats(
            {"calibration": np.array(model.calibration)}, "calibration", (N_PREDICTORS,), -FAR, FAR
        )
    if (weights := model.keyword_calibration) is not None:
        floats({"keyword_calibration": np.array(weights)}, "keyword_calibration", (4,), -FAR, FAR)
    if model.durations is not None:
        same("the number of pdfs", n_pdfs, "that of durations", len(model.durations.log_pmf))


@n_inputs.register
def _n_features(model: AcousticModel) -> int | None:
    return n_inputs(model.emissions)
