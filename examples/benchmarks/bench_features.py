"""Time MFCC extraction beside librosa, python_speech_features and kaldi-native-fbank.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_features.py

The folder holds the Free Spoken Digit Dataset as ``fsdd/recordings``. Every tool gets the clips in
memory, one core and the same job: 13 coefficients from 24 filters, 25 ms frames every 10 ms, a
256-point FFT. The tools take turns, and each one's best CPU time counts.
"""

import os
import sys
import time
from pathlib import Path

import kaldi_native_fbank
import librosa
import numpy as np
import python_speech_features
import soundfile
from threadpoolctl import threadpool_limits

from skhmtsr import MFCCExtractor

RATE = 8000
ROUNDS = 3


def with_skhmtsr(clips):
    return MFCCExtractor(n_filters=24).fit_transform([(clip, RATE) for clip in clips])


def with_librosa(clips):
    options = {"n_mfcc": 13, "n_mels": 24, "n_fft": 256, "win_length": 200, "hop_length": 80}
    return [librosa.feature.mfcc(y=clip, sr=RATE, center=False, **options).T for clip in clips]


def with_python_speech_features(clips):
    return [python_speech_features.mfcc(clip, RATE, nfilt=24, nfft=256) for clip in clips]


def with_kaldi_native_fbank(clips):
    options = kaldi_native_fbank.MfccOptions()
    options.frame_opts.samp_freq = RATE
    options.frame_opts.dither = 0
    options.mel_opts.num_bins = 24
    features = []
    for clip in clips:
        online = kaldi_native_fbank.OnlineMfcc(options)
        online.accept_waveform(RATE, clip.tolist())
        online.input_finished()
        features.append(np.array([online.get_frame(i) for i in range(online.num_frames_ready)]))
    return features


def best_times(tools, clips):
    times = {tool: [] for tool in tools}
    for tool in tools:
        tool(clips[:10])
    for _ in range(ROUNDS):
        for tool in tools:
            start = time.process_time()
            tool(clips)
            times[tool].append(time.process_time() - start)
    return {tool.__name__.removeprefix("with_"): min(times[tool]) for tool in tools}


def main():
    paths = sorted(Path(os.environ.get("SKHMTSR_DATA", "."), "fsdd", "recordings").glob("*.wav"))
    if not paths:
        sys.exit("Set SKHMTSR_DATA to a folder that holds fsdd/recordings.")
    clips = [soundfile.read(path, dtype="float32")[0] for path in paths]
    print(f"{len(clips)} clips, {sum(map(len, clips)) / RATE / 60:.1f} minutes")
    tools = [with_skhmtsr, with_librosa, with_python_speech_features, with_kaldi_native_fbank]
    with threadpool_limits(1):
        times = best_times(tools, clips)
    for name, seconds in times.items():
        print(f"{name:24}{seconds:7.3f} s{seconds / times['skhmtsr']:7.1f}x")


if __name__ == "__main__":
    main()
