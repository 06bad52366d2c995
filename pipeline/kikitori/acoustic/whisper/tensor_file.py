"""Reading a safetensors file a tensor at a time, in any of the float types that checkpoints are published in."""

import json
import math
from pathlib import Path

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.storage.files import open_input
from kikitori.types import Floats

# NumPy has no bfloat16, so the safetensors library cannot give it one. It is the upper half of a float32.
_DTYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_LENGTH_BYTES = 8


class TensorFile:
    """A safetensors file whose header has been checked. Nothing is mapped, so what was read does not stay resident."""

    def __init__(self, path: Path) -> None:
        from safetensors import SafetensorError, safe_open

        self.path = path
        with open_input(path, decompress=False) as file:
            try:
                with safe_open(path, framework="numpy") as checked:
                    self.names: list[str] = checked.keys()
            except SafetensorError:
                cause = "this is not a safetensors file, or it is cut off."
                raise KikitoriError(cause, "Download or copy it again.", path) from None
            header_size = int.from_bytes(file.read(_LENGTH_BYTES), "little")
            self._header = json.loads(file.read(header_size))
        self._data_start = _LENGTH_BYTES + header_size

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._header[name]["shape"])

    def read(self, name: str, rows: slice = slice(None)) -> Floats:
        """Return these consecutive rows of a tensor as float32."""
        entry = self._header[name]
        if entry["dtype"] not in _DTYPES:
            cause = f"{name} has the type {entry['dtype']}, so this checkpoint is already quantised."
            raise KikitoriError(cause, "Use its original, in float32, float16 or bfloat16.", self.path)
        dtype = np.dtype(_DTYPES[entry["dtype"]])
        row_count, *row_shape = entry["shape"]
        first, end, _ = rows.indices(row_count)
        row_size = math.prod(row_shape)
        with open_input(self.path, decompress=False) as file:
            file.seek(self._data_start + entry["data_offsets"][0] + first * row_size * dtype.itemsize)
            stored = np.fromfile(file, dtype, (end - first) * row_size).reshape(-1, *row_shape)
        if entry["dtype"] == "BF16":
            stored = (stored.astype(np.uint32) << 16).view(np.float32)
        if not np.isfinite(stored).all():
            cause = f"{name} holds NaN or infinity, as after training that diverged or overflowed 16 bits."
            raise KikitoriError(cause, "Use an earlier checkpoint, or save it again in float32.", self.path)
        return stored.astype(np.float32, copy=False)
