"""Synthetic sounds without speech, at 16 kHz. Each seed gives another room, crowd or piece."""

import numpy as np
from scipy.signal import butter, fftconvolve, sosfilt

RATE = 16000
INSTRUMENTS = ("piano", "organ", "strings", "chiptune")
_PENTATONIC = (0, 2, 4, 7, 9, 12, 14, 16)
_CHORDS = ((0, 4, 7), (7, 11, 14), (9, 12, 16), (5, 9, 12))


def applause(seconds, seed=0):
    """Return 3 to 40 people who clap in a room, each at their own pace and pitch."""
    rng = np.random.default_rng(seed)
    size = round(seconds * RATE)
    crowd = np.zeros(size)
    decay = np.exp(-np.arange(RATE // 25) / (0.006 * RATE))
    for _ in range(rng.choice([3, 10, 40])):
        hands = np.zeros(size + len(decay))
        times = np.cumsum(rng.normal(rng.uniform(0.2, 0.35), 0.02, round(seconds * 6) + 1)) - rng.uniform(0, 0.2)
        for start in (times[(times >= 0) & (times < seconds)] * RATE).astype(int):
            hands[start : start + len(decay)] += rng.normal(0, rng.uniform(0.6, 1), len(decay)) * decay
        resonance = rng.uniform(800, 2500)
        band = butter(1, [0.6 * resonance, 1.6 * resonance], "bandpass", fs=RATE, output="sos")
        crowd += rng.uniform(0.3, 1) * sosfilt(band, hands[:size])
    swell = np.minimum(1, 6 * np.minimum(np.arange(size), np.arange(size)[::-1]) / size)
    return _in_a_room(crowd * swell, rng)


def music(seconds, seed=0):
    """Return a tune over chords, a bass and drums. The seed chooses the key and tempo, and one of `INSTRUMENTS`."""
    rng = np.random.default_rng(seed)
    instrument = INSTRUMENTS[seed % len(INSTRUMENTS)]
    key = rng.integers(52, 64)
    beat = 60 / rng.uniform(80, 150)
    has_drums = rng.random() < 0.7
    mix = np.zeros(round(seconds * RATE))

    def play(sound, at_beat, level):
        rest = mix[round(at_beat * beat * RATE) :][: len(sound)]
        rest += level * sound[: len(rest)]

    for number in range(int(seconds / beat) + 1):
        chord = _CHORDS[number // 4 % len(_CHORDS)]
        if number % 4 == 0:
            for interval in chord:
                play(_note(key + interval, 4 * beat, instrument), number, 0.3)
        play(_note(key - 24 + chord[0], beat, "piano"), number, 0.6)
        notes = rng.choice([0, 1, 2, 2])
        for index in range(notes):
            play(_note(key + 12 + rng.choice(_PENTATONIC), beat / notes, instrument), number + index / notes, 0.7)
        if has_drums:
            play(_drum("snare" if number % 2 else "kick", rng), number, 0.8)
            play(_drum("hi-hat", rng), number + 0.5, 0.2)
    return _in_a_room(mix, rng)


def _note(midi_number, seconds, instrument):
    times = np.arange(round(seconds * RATE)) / RATE
    pitch = 440 * 2 ** ((midi_number - 69) / 12)
    vibrato = 0.006 * np.sin(2 * np.pi * 5.5 * times) * (instrument == "strings")
    phase = 2 * np.pi * pitch * np.cumsum(1 + vibrato) / RATE
    harmonics = {"organ": (1, 2, 3, 4, 6, 8), "chiptune": range(1, 12, 2)}.get(instrument, range(1, 10))
    damping = 2 * (instrument == "piano")
    wave = sum(np.sin(n * phase) / n * np.exp(-damping * n * times) for n in harmonics if n * pitch < RATE / 2)
    attack = 0.08 if instrument == "strings" else 0.005
    return wave * np.minimum(1, times / attack) * np.minimum(1, times[::-1] / 0.03)


def _drum(kind, rng):
    times = np.arange(RATE // 5) / RATE
    if kind == "kick":
        return np.sin(2 * np.pi * np.cumsum(50 + 100 * np.exp(-30 * times)) / RATE) * np.exp(-20 * times)
    noise = rng.normal(0, 0.5, len(times))
    if kind == "snare":
        return (noise + 0.5 * np.sin(2 * np.pi * 190 * times)) * np.exp(-25 * times)
    return np.diff(noise, prepend=0) * np.exp(-80 * times)


def _in_a_room(sound, rng):
    """Add reverberation and faint hiss, and bring the peak to a half."""
    times = np.arange(RATE // 2) / RATE
    response = rng.normal(0, 0.02, len(times)) * np.exp(-7 * times / rng.uniform(0.2, 0.8))
    response[0] = 1
    heard = fftconvolve(sound, response)[: len(sound)]
    return (0.5 * heard / np.abs(heard).max() + rng.normal(0, 3e-4, len(sound))).astype(np.float32)
