"""Acoustic models that the Julius project publishes, fetched once from a pinned commit."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.storage.cache import cache_folder
from kikitori.storage.files import atomic_file

_GRAMMAR_KIT = (
    "https://raw.githubusercontent.com/julius-speech/grammar-kit/f078d29099c29c32b7acd345872aaa003b8638fb/model/phone_m"
)
_TIMEOUT_SECONDS = 60
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Publication:
    """The address of a published model's folder, and the checksums of its files."""

    url: str
    sha256_by_file: Mapping[str, str]


PUBLISHED = {
    "julius-ptm": Publication(
        _GRAMMAR_KIT,
        {
            "hmmdefs_ptm_gid.binhmm": "603ef23bab5bc91698332f9a715fd0a2e9a64648686fbb500a530e0f82ef79e4",
            "logicalTri": "f3ec853c7fc0806cea10644390f40f333918610411c57bff64c46176e45adfec",
        },
    ),
    "julius-mono": Publication(
        _GRAMMAR_KIT,
        {"hmmdefs_monof_mix16_gid.binhmm": "58952ccfe60f283c7efb1c22f9e012c7d297429700b7eeb4b60f7651a6e65940"},
    ),
}


def fetch_model(name: str) -> Path:
    """Return the folder of a published model. Files that are missing or damaged are downloaded first."""
    if name not in PUBLISHED:
        raise KikitoriError(f'no published model is called "{name}".', f"Choose from: {', '.join(PUBLISHED)}.")
    folder = cache_folder() / "models" / name
    for file_name, sha256 in PUBLISHED[name].sha256_by_file.items():
        path = folder / file_name
        if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
            data = _download(f"{PUBLISHED[name].url}/{file_name}", sha256)
            with atomic_file(path) as file:
                file.write(data)
    return folder


def _download(url: str, sha256: str) -> bytes:
    import http.client
    import urllib.request

    cure = "Check the network and try again, or fetch the files by hand and give their folder to --am."
    _log.info("Downloading %s", url)
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            data = response.read()
    except (OSError, http.client.HTTPException) as error:
        raise KikitoriError(f"the download failed ({error}).", cure, url) from None
    if hashlib.sha256(data).hexdigest() != sha256:
        raise KikitoriError("the download does not have the expected SHA-256.", cure, url)
    return data
