"""NumPy's .npz files, in which models keep their weights. Each member has a checksum, so damage is noticed."""

import io
import lzma
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kikitori.errors import KikitoriError
from kikitori.storage.files import check_unpacked_size, open_input

_CORRUPTION_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, OSError, RuntimeError)
_CONTENT_ERRORS = (ValueError, LookupError, TypeError, ArithmeticError)


@contextmanager
def open_archive(path: Path, cause: str, cure: str) -> Iterator[dict[str, NDArray[Any]]]:
    """Read an archive, and give the `with` block its arrays by name.

    If the file is damaged, or the block fails on what it holds, a `KikitoriError` with `cause` and `cure` is raised.
    """
    with open_input(path) as file:
        data = file.read()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked_size(sum(member.file_size for member in archive.infolist()), len(data), path)
            arrays = {name.removesuffix(".npy"): parse_array(archive.read(name)) for name in archive.namelist()}
        if any(array.dtype.kind == "f" and np.isnan(array).any() for array in arrays.values()):
            raise KikitoriError(cause, cure, path)
        with np.errstate(all="ignore"):
            yield arrays
    except (*_CORRUPTION_ERRORS, *_CONTENT_ERRORS):
        raise KikitoriError(cause, cure, path) from None


def parse_array(data: bytes) -> NDArray[Any]:
    """Parse an .npy file of numbers, or raise ValueError. Unlike `np.load`, this never allocates by the header."""
    file = io.BytesIO(data)
    npy = np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, is_fortran_order, dtype = read_header(file)
    except (SyntaxError, TypeError, TokenError, RecursionError) as error:
        raise ValueError(error) from None
    size = math.prod(shape)
    if dtype.kind not in "fiub" or not 0 <= size <= len(data):
        raise ValueError(dtype, shape)
    return np.frombuffer(data, dtype, size, file.tell()).reshape(shape, order="F" if is_fortran_order else "C")
