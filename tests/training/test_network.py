"""The network's training, against finite differences and a frame-by-frame twin."""

import numpy as np
import pytest

from skhmtsr._acoustic import network as acoustic
from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.emissions.mixtures import Scaling
from skhmtsr._acoustic.emissions.network import _SHARPNESS, NetworkOutputs
from skhmtsr._acoustic.ensemble import Ensemble
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.tying import Tying
from skhmtsr._acoustic.units import Units, left_to_right
from skhmtsr._search.trellis import transcript_trellis
from skhmtsr._training import network as training
from skhmtsr._training.first_alignment import first_alignment, principal_components
from skhmtsr._training.hybrid import merged, soft_targets


def random_layers(random, dtype, n_dilated=0):
    shapes = (4, 5), (16, 5), *[(16, 5)] * n_dilated, (6, 3), (4, 6)
    return [0.5 * random.normal(size=shape).astype(dtype) for shape in shapes]


@pytest.mark.parametrize(("n_dilated", "groups"), [(0, [slice(6)]), (2, [slice(4), slice(4, 6)])])
def test_gradients_match_finite_differences(n_dilated, groups):
    random = np.random.default_rng(0)
    layers = random_layers(random, float, n_dilated)
    X, targets = random.normal(size=(2, 10, 3)), random.random((16, 6))
    masks = [random.integers(0, 3, (n, 5)) for n in (20, *[16] * (1 + n_dilated))]
    rest = X, targets, masks, groups
    for layer, gradient in zip(layers, training.gradients(layers, *rest)[1], strict=True):
        for cell in np.ndindex(layer.shape):
            losses = []
            for step in (1e-6, -2e-6, 1e-6):
                layer[cell] += step
                losses.append(training.gradients(layers, *rest)[0])
            assert abs((losses[0] - losses[1]) / 2e-6 - gradient[cell]) < 1e-5


@pytest.mark.parametrize("n_dilated", [0, 2])
def test_scores_match_a_network_run_frame_by_frame(monkeypatch, n_dilated):
    monkeypatch.setattr(acoustic, "_BLOCK", 4)
    random = np.random.default_rng(1)
    *layers, output = random_layers(random, np.float32, n_dilated)
    frames = random.normal(3, 2, size=(11, 3))
    network = acoustic.TimeDelayNetwork.of(Scaling(np.full(3, 3.0), np.full(3, 2.0)), layers)

    def hidden(depth, t):
        if depth == 0:
            return np.maximum(np.append((frames[np.clip(t, 0, 10)] - 3) / 2, 1) @ layers[0], 0)
        step = (1, 3, 6)[depth - 1]
        below = [hidden(depth - 1, t + k) for k in (-step, 0, step)]
        return np.maximum(np.concatenate([*below, [1]]) @ layers[depth], 0) + below[1]

    narrow = [np.append(hidden(1 + n_dilated, t), 1) @ layers[-1] for t in range(11)]
    gaussians = Gaussians.flat(Scaling(random.normal(size=3), np.full(3, 9.0)), 6, 0.1)
    gaussians.means[:] = random.normal(size=(6, 3))
    scores = NetworkOutputs.of(gaussians, output).score(network.features(frames))
    logits = acoustic.affine(np.array(narrow), output)
    np.testing.assert_allclose(scores / _SHARPNESS, logits, rtol=1e-3, atol=1e-3)
    assert network.features(frames[:0]).shape == (0, 3)


def test_merged_networks_give_the_weighted_mean_of_their_logits():
    random = np.random.default_rng(4)
    scaling, frames = Scaling(np.zeros(3), np.ones(3)), random.normal(size=(50, 3))
    drawn = [random_layers(random, np.float32, 1) for _ in range(2)]
    members = [
        training.TrainedNetwork(acoustic.TimeDelayNetwork.of(scaling, layers), output, None)
        for *layers, output in drawn
    ]
    networks, output, sums = merged(members, [1, 3], [[frames[:20], frames[20:]]] * 2)
    ensemble, new = Ensemble(tuple(networks), 3), random.normal(size=(9, 3))
    one, other = (acoustic.affine(m.network.features(new), m.output) for m in members)
    logits = acoustic.affine(ensemble.features(new), output)
    np.testing.assert_allclose(logits, 0.25 * one + 0.75 * other, atol=1e-4)
    np.testing.assert_allclose(sums[1], ensemble.features(frames[20:]), atol=1e-4)


def test_a_tying_split_by_place_keeps_each_context_s_pdf():
    in_context = np.array([[3, 5], [4, 5]]).reshape(1, 2, 1, 2)[:, [0, 0, 1]]
    silent = [np.arange(3).reshape(1, 1, 1, 3), np.ones((1, 1, 1, 1), dtype=int)]
    whole = Tying.from_tables([*silent, in_context], cross_word=True)
    split, parent, place = whole.by_place()
    assert len(parent) == 3 + 3 * 4
    for context in np.ndindex(4, 3, 3, 3):
        pdfs = split.states(np.array([split.hmm[context]]))
        assert list(parent[pdfs]) == list(whole.states(np.array([whole.hmm[context]])))
        assert set(place[pdfs]) == {context[0] * (context[2] == 2)}


def test_the_network_grows_with_the_speech():
    widths = [training.default_width(3000 * minutes) for minutes in (1, 15, 60, 6000)]
    assert widths == [128, 128, 192, 384]


@pytest.mark.parametrize("augment", [False, True])
def test_frames_of_no_weight_teach_nothing(augment):
    random = np.random.default_rng(2)
    frames = random.normal(size=(400, 2))
    right = (frames[:, 0] > 0).astype(int)
    half = np.arange(400) < 150
    data = training.Examples(
        [frames] * 2, [1 - right, np.where(half, right, 1 - right)], [np.zeros(400), 1.0 * half]
    )
    config = training.NetworkConfig(
        16, context=0, dropout=0.0, n_steps=100, seed=0, augment=augment
    )
    scaling, targets = (
        Scaling(np.zeros(2), np.ones(2)),
        training.Targets(np.eye(2, dtype=np.float32)),
    )
    network, output, _ = training.train_network(data, scaling, targets, config)
    assert np.mean(acoustic.affine(network.features(frames), output).argmax(axis=1) == right) > 0.9


def test_targets_are_shared_among_the_contexts_of_one_state():
    in_context = np.array([[3, 5], [4, 5]]).reshape(1, 2, 1, 2)[:, [0, 0, 1]]
    silent = [np.arange(3).reshape(1, 1, 1, 3), np.ones((1, 1, 1, 1), dtype=int)]
    targets = soft_targets(Tying.from_tables([*silent, in_context]), np.array([1, 1, 1, 1, 2, 1]))
    np.testing.assert_allclose(targets[3] - 0.2 / 6, [0, 0, 0, 0.6, 0.2, 0], atol=1e-6)
    np.testing.assert_allclose(targets[5] - 0.2 / 6, [0, 0, 0, 0, 0, 0.8], atol=1e-6)


def test_the_first_alignment_finds_the_units_of_a_few_noisy_utterances():
    random = np.random.default_rng(3)
    names = list("abcdefghijkl")
    model = AcousticModel.untrained(Units.with_silence(names, [left_to_right(2)] * len(names)))
    means = 0.6 * random.normal(size=(14, 120))
    spoken = [2 + random.permutation(12) for _ in range(14)]
    units = [np.repeat([0, *phones, 0], random.integers(2, 9, 14)) for phones in spoken]
    features = [means[unit] + random.normal(size=(len(unit), 120)) for unit in units]
    graphs = [transcript_trellis(model.units, model.tying, [[tuple(phones)]]) for phones in spoken]
    labels = first_alignment(model, principal_components(features, 48), graphs)
    assert np.mean(model.tying.pdf_unit[np.concatenate(labels)] == np.concatenate(units)) > 0.9
