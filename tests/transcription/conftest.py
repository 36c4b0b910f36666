import pytest
from sklearn.pipeline import make_pipeline

import skhmtsr as sk
from tests.recordings import long_recording


def trained(last, **options):
    """Train on sentences as they are cut from long recordings."""
    X, y = [], []
    for speaker in range(3):
        made = long_recording(25, first_speaker=speaker, seed=speaker + 10)
        X += [sk.Utterance(*made.audio, speaker, start=a - 0.2, end=b + 0.2) for a, b in made.spans]
        y += made.texts
    front = sk.MFCCExtractor(**options), sk.DeltaStacker(), sk.CepstralNormalizer()
    return make_pipeline(*front, last).fit(X, y)


@pytest.fixture(scope="package")
def models():
    lexicon = sk.datasets.make_spoken_digits(1).lexicon
    phones = sk.PhoneHMM(lexicon, n_mix=2, n_iter=1, n_states=2)
    return {
        "words": trained(sk.ConnectedDigitDecoder(n_mix=1, n_iter=1)),
        "slow frames": trained(sk.MLLRAdapter(sk.TriphoneClusterer(phones)), hop_length=0.02),
    }


@pytest.fixture(params=["words", "slow frames"])
def model(models, request):
    return models[request.param]


@pytest.fixture(scope="package")
def talk():
    return long_recording(20)
