"""The choice of a VAD: Silero's wherever its weights can be had, and otherwise the energy VAD."""

import logging
import os
import threading
import time
from functools import cache, partial
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.storage.cache import Arrays
from kikitori.types import Seconds
from kikitori.vad.detector import VoiceDetector, VoiceDetectorFactory
from kikitori.vad.download import cached_weights, fetch_weights, weights_path
from kikitori.vad.energy import EnergyVad
from kikitori.vad.neural import NeuralVad

NEURAL = "silero"
ENERGY = "energy"
_RETRY_INTERVAL: Seconds = 24 * 3600
_lock = threading.Lock()
_log = logging.getLogger(__name__)


def default_vad(rate: int) -> VoiceDetector:
    """Make the best detector that this machine has. The first call may download Silero's weights."""
    weights = _weights()
    return EnergyVad(rate) if weights is None else NeuralVad(weights, rate)


def default_vad_name() -> str:
    """Return which detector `default_vad` makes: `NEURAL` or `ENERGY`."""
    return ENERGY if _weights() is None else NEURAL


def vad_named(name: str) -> VoiceDetectorFactory:
    """Return exactly the detector that `default_vad_name` named, maybe on another machine. This never falls back."""
    return EnergyVad if name == ENERGY else partial(NeuralVad, _weights() or fetch_weights())


def _weights() -> Arrays | None:
    with _lock:
        return _weights_at(weights_path())


@cache
def _weights_at(path: Path) -> Arrays | None:
    """Decide once for each process and cache folder, so that all the recordings of a batch are cut alike."""
    weights = cached_weights() or _try_download(path.with_suffix(".tried"))
    if weights is None:
        _log.warning(
            "Finding speech by energy alone. `kikitori am get` downloads Silero's voice detector (7 MB), "
            "which tells speech from music and applause."
        )
    return weights


def _try_download(failure_marker: Path) -> Arrays | None:
    """Try at most once a day, so that an offline machine does not wait at every start."""
    if os.environ.get("HF_HUB_OFFLINE", "").lower() in ("1", "on", "true", "yes"):
        return None
    try:
        if failure_marker.exists() and abs(time.time() - failure_marker.stat().st_mtime) < _RETRY_INTERVAL:
            return None
        failure_marker.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(failure_marker.parent, os.W_OK):  # neither the weights nor a failure could be remembered
            return None
        try:
            return fetch_weights(gives_up_quickly=True)
        except KikitoriError as error:
            _log.debug("%s", error)
            failure_marker.touch()
    except OSError as error:
        _log.debug("%s", error)
    return None
