"""A stand-in for sounddevice, with one microphone that plays the 32-bit floats in the file that SOUND names."""

import os
from types import SimpleNamespace

import numpy as np

PortAudioError = RuntimeError
default = SimpleNamespace(device=(1, 0))
_DEVICES = [
    {"name": "HDMI", "max_input_channels": 0, "default_samplerate": 16000.0},
    {"name": "USB", "max_input_channels": 1, "default_samplerate": 16000.0},
]


def query_devices(device=None, kind=None):
    if device not in (None, 1, "USB"):
        raise ValueError(f"No input device matching {device!r}")
    return _DEVICES[1] if kind else _DEVICES


def InputStream(samplerate, *, blocksize, callback, **options):
    def start():
        samples = np.fromfile(os.environ["SOUND"], "f4")[:, None]
        for offset in range(0, len(samples), blocksize):
            callback(samples[offset : offset + blocksize], blocksize, None, SimpleNamespace(input_overflow=False))

    return SimpleNamespace(start=start, stop=lambda: None, close=lambda: None)
