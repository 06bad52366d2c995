"""Compiled forms of models, kept as memory-mapped arrays so that a second start is instant.

A cache file is a checksum, the length of a JSON index, the index, and the arrays. Native code trusts these arrays, so
the checksum is verified on every load. A file that fails is rebuilt from its source.

Each kind of compiled form has its own version, which its module raises whenever the layout or the meaning changes.
"""

import json
import logging
import mmap
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xxhash
from numpy.typing import NDArray

from kikitori.errors import KikitoriError
from kikitori.storage.files import DRAFTS, ENCODING_VARIABLE, atomic_file, open_input, remove_abandoned

Arrays: TypeAlias = Mapping[str, NDArray[Any]]

_ALIGNMENT = 64
_QUICK_TO_READ_BYTES = 32 << 20
_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    if folder := os.environ.get("KIKITORI_CACHE"):
        return Path(folder)
    import platformdirs

    return platformdirs.user_cache_path("kikitori")


def cache_path(kind: str, sources: Iterable[Path]) -> Path:
    """Where the `kind` of thing made from these files lives. A newer one takes the place of an older one."""
    names = b"\0".join(os.fsencode(source.resolve()) for source in sources)
    return cache_folder() / f"{kind}-{xxhash.xxh3_64_hexdigest(names)}"


def digest(paths: Iterable[Path]) -> str:
    """Of the bytes of some files, whatever they are called."""
    checksum = xxhash.xxh3_128()
    for path in paths:
        with open_input(path, decompress=False) as file:
            while block := file.read(1 << 20):
                checksum.update(block)
            checksum.update(b"\0%d" % file.tell())
    return checksum.hexdigest()


def fingerprint(sources: Iterable[Path], version: int | str) -> str:
    """Changes whenever one of the files does. Small ones count by content, and so stay the same in a copied image."""

    def of(source: Path) -> object:
        own = source.stat()
        is_small = source.is_file() and own.st_size <= _QUICK_TO_READ_BYTES
        return digest([source]) if is_small else (own.st_size, own.st_mtime_ns, own.st_ctime_ns, own.st_ino)

    return repr([version, *map(of, sources), *filter(None, [os.environ.get(ENCODING_VARIABLE)])])


def cached_arrays(kind: str, sources: list[Path], build: Callable[[], Arrays], *, version: int | str) -> Arrays:
    """Return the arrays that `build` makes from `sources`, from the cache while those files and `version` hold."""
    try:
        stamp = fingerprint(sources, version)
    except OSError:
        return build()  # which explains what is wrong with the file
    return stamped_arrays(cache_path(kind, sources), stamp, build)


def stamped_arrays(path: Path, stamp: str, build: Callable[[], Arrays]) -> Arrays:
    """The arrays in the cache file `path`, if they were saved with this `stamp`. Otherwise they are built and saved."""
    if (arrays := load_arrays(path, stamp)) is not None:
        return arrays
    arrays = build()
    remove_abandoned(path.parent.glob(DRAFTS))
    try:
        save_arrays(path, stamp, arrays)
    except KikitoriError as error:
        _log.warning("%s: %s Every start will be slow until KIKITORI_CACHE names a usable folder.", path, error.cause)
    return load_arrays(path, stamp) or arrays


def pack_json(value: Any) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(value, ensure_ascii=False).encode(), np.uint8)


def unpack_json(packed: NDArray[np.uint8]) -> Any:
    return json.loads(packed.tobytes())


def _padded(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def save_arrays(path: Path, stamp: str, arrays: Arrays) -> None:
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    index = json.dumps({"stamp": stamp, "arrays": layout}).encode()
    index = index.ljust(_padded(16 + len(index)) - 16)
    pieces: list[Any] = [len(index).to_bytes(8, "little"), index]
    for array in arrays.values():
        pieces += [np.ascontiguousarray(array).ravel().view(np.uint8), bytes(_padded(array.nbytes) - array.nbytes)]
    checksum = xxhash.xxh3_64()
    for piece in pieces:
        checksum.update(piece)
    with atomic_file(path) as file:
        file.writelines([checksum.digest(), *pieces])


def load_arrays(path: Path, stamp: str) -> Arrays | None:
    try:
        with path.open("rb") as file:
            data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except (OSError, ValueError):
        return None
    if xxhash.xxh3_64_digest(data[8:]) != data[:8]:
        return None
    offset = 16 + int.from_bytes(data[8:16], "little")
    index = json.loads(data[16:offset].tobytes())
    if index["stamp"] != stamp:
        return None
    arrays = {}
    for name, dtype, shape in index["arrays"]:
        arrays[name] = np.ndarray(shape, dtype, data, offset)
        offset += _padded(arrays[name].nbytes)
    return arrays
