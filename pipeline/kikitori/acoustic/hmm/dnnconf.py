"""Julius's `.dnnconf`, and the files that it names."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.frontend.julius_options import read_htk_config, read_option
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.archives import parse_array
from kikitori.storage.files import open_input
from kikitori.text.encoding import read_blocks, read_lines
from kikitori.types import Floats

SUFFIX = ".dnnconf"
_NORMALISATION_FLAGS = ("-cmnstatic", "-cvnstatic", "-cmnnoupdate")
_MAX_LAYERS = 100
_MAX_COUNT = 1 << 20
_MAX_STATISTIC = 1e30
_CURE = "Use the files that came with this network, and all of each."


class DnnConf:
    """A parsed `.dnnconf`. The weights, priors and statistics that it names are read only when asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, str] = {}
        self._line_numbers: dict[str, int] = {}
        for line, text in enumerate(read_lines(path), 1):
            if fields := text.partition("#")[0].split(None, 1):
                self._values[fields[0]] = "".join(fields[1:]).strip()
                self._line_numbers[fields[0]] = line
        self.context = self._count("context_len")
        self.outputs = self._count("output_nodes")
        self.flags: set[str] = set()
        self._option_files: dict[str, Path] = {}
        self.features = self._read_features()
        if self._count("input_nodes") != self.context * self.features.dimensions:
            raise self._error("input_nodes", "input_nodes is not feature_len times context_len.", "Mend one of them.")
        hidden_layers = self._count("hidden_layers", _MAX_LAYERS)
        self._layer_keys = [(f"W{number}", f"B{number}") for number in range(1, hidden_layers + 1)]
        self._layer_keys.append(("output_W", "output_B"))

    @property
    def files(self) -> list[Path]:
        """All the files that this one names."""
        keys = [*(key for pair in self._layer_keys for key in pair), "state_prior"]
        return [*map(self.file, keys), *self._option_files.values()]

    def file(self, key: str) -> Path:
        """Return the path that is the value of `key`."""
        return self._resolve(self._text(key))

    def layers(self) -> list[tuple[Floats, Floats]]:
        """Read each layer's weights, of shape (outputs, inputs), and its biases."""
        hidden_sizes = [self._count("hidden_nodes")] * (len(self._layer_keys) - 1)
        sizes = [self._count("input_nodes"), *hidden_sizes, self.outputs]
        layers = []
        for (weights_key, biases_key), (inputs, outputs) in zip(self._layer_keys, pairwise(sizes), strict=True):
            weights = _read_matrix(self.file(weights_key), outputs, inputs)
            biases = _read_matrix(self.file(biases_key), 1, outputs)[0]
            layers.append((weights, biases))
        return layers

    def log_priors(self) -> Floats:
        """Read the log10 prior of each state, as Julius subtracts it from the state's log10 posterior."""
        with self._parsing_number("state_prior_factor"):
            factor = float(self._text("state_prior_factor", "1"))
        is_linear = self._text("state_prior_log10nize", "true") != "false"
        priors = np.zeros(self.outputs, np.float32)
        path = self.file("state_prior")
        for line, text in enumerate(read_lines(path), 1):
            try:
                if fields := text.split():
                    value = factor * float(fields[1])
                    log_prior = math.log10(value) if is_linear else value
                    if not math.isfinite(log_prior):
                        raise ValueError(log_prior)
                    priors[abs(int(fields[0]))] = log_prior
            except (ValueError, IndexError, OverflowError):
                cause = f"this is not a state below {self.outputs:,} and its probability, above 0."
                raise KikitoriError(cause, _CURE, path, line) from None
        return priors

    def statistics(self) -> tuple[Floats | None, Floats | None]:
        """Read the means and variances for global CMVN. Either is None if the network has no fixed one."""
        path = self._option_files.get("-cmnload")
        if not path or not self.flags & {"-cmnstatic", "-cvnstatic"}:
            return None, None
        sections = dict(re.findall(r"<(MEAN|VARIANCE)>\s*\d+([^<]*)", "".join(read_blocks(path))))

        def parse_vector(name: str, sizes: tuple[int, ...], lower_bound: float) -> Floats:
            with suppress(KeyError, ValueError):
                values = np.array(sections[name].split(), np.float64)
                if len(values) in sizes and ((np.abs(values) < _MAX_STATISTIC) & (values > lower_bound)).all():
                    return values.astype(np.float32)
            raise KikitoriError(f"there is no sound <{name}> of {sizes[0]} numbers, as text.", _CURE, path)

        size = self.features.dimensions
        static_size = self.features.coefficients + self.features.has("0")
        means = parse_vector("MEAN", (size, static_size), -np.inf) if "-cmnstatic" in self.flags else None
        variances = parse_vector("VARIANCE", (size,), 0) if self.features.normalize_variance else None
        return means, variances

    def _read_features(self) -> FeatureSettings:
        """Return the front end, and note the flags and files among `feature_options`."""
        words = iter(self._text("feature_options", "").split())
        options: dict[str, Any] = {}
        for option in words:
            if option in ("-htkconf", "-cmnload"):
                self._option_files[option] = self._resolve(next(words, ""))
            elif option in _NORMALISATION_FLAGS:
                self.flags.add(option)
            else:
                with self._locating_errors("feature_options"):
                    setting = read_option(option, words)
                if setting is None:
                    raise self._error("feature_options", f"{option} is not supported here.", "Remove it.")
                options |= setting
        config = self._option_files.get("-htkconf")
        settings = (read_htk_config(config) if config else {}) | options
        kind = self._text("feature_type").upper()
        dimensions = self._count("feature_len")
        with self._locating_errors("feature_type"):
            return FeatureSettings(kind, dimensions, **settings)

    def _resolve(self, relative_path: str) -> Path:
        return self.path.parent / relative_path.replace("\\", "/")

    def _text(self, key: str, default: str | None = None) -> str:
        text = self._values.get(key) or default
        if text is None:
            raise KikitoriError(f"{key} is missing.", f"Add a line with {key} and its value.", self.path)
        return text

    def _count(self, key: str, maximum: int = _MAX_COUNT) -> int:
        with self._parsing_number(key):
            count = int(self._text(key))
            if not 0 < count <= maximum:
                raise ValueError(count)
        return count

    @contextmanager
    def _locating_errors(self, key: str) -> Iterator[None]:
        """Report any error of ours at the line of `key`."""
        try:
            yield
        except KikitoriError as error:
            raise self._error(key, error.cause, error.cure) from None

    @contextmanager
    def _parsing_number(self, key: str) -> Iterator[None]:
        """Report a `ValueError` as a bad value of `key`."""
        try:
            yield
        except ValueError:
            raise self._error(key, f'{key} cannot be "{self._text(key)[:40]}".', "Give a number above 0.") from None

    def _error(self, key: str, cause: str, cure: str) -> KikitoriError:
        return KikitoriError(cause, cure, self.path, self._line_numbers[key])


def _read_matrix(path: Path, rows: int, columns: int) -> Floats:
    """Read a NumPy file as Julius does: by the order of its bytes, whichever way round its header has the shape."""
    with open_input(path) as file, suppress(ValueError):
        stored = parse_array(file.read())
        stored_sizes = sorted(size for size in stored.shape if size > 1)
        expected_sizes = sorted(size for size in (rows, columns) if size > 1)
        if stored.dtype == "<f4" and stored_sizes == expected_sizes and np.isfinite(stored).all():
            return stored.ravel("K").reshape(rows, columns)
    raise KikitoriError(f"this is not a NumPy file of {rows} by {columns} finite 32-bit floats.", _CURE, path)
