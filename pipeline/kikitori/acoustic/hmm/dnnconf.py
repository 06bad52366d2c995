"""Julius's `.dnnconf`, and the files that it names."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
_NORMALISING = ("-cmnstatic", "-cvnstatic", "-cmnnoupdate")
_MAX_LAYERS = 100
_CURE = "Use the files that came with this network, and all of each."


class DnnConf:
    def __init__(self, path: Path) -> None:
        self.path, self._rows = path, dict[str, tuple[str, int]]()
        for line, text in enumerate(read_lines(path), 1):
            if fields := text.partition("#")[0].split(None, 1):
                self._rows[fields[0]] = "".join(fields[1:]).strip(), line
        self.context, self.outputs = self._count("context_len"), self._count("output_nodes")
        self.flags, self._option_files = set[str](), dict[str, Path]()
        self.features = self._read_features()
        if self._count("input_nodes") != self.context * self.features.dimensions:
            raise self._error("input_nodes", "input_nodes is not feature_len times context_len.", "Mend one of them.")
        numbers = range(1, self._count("hidden_layers", _MAX_LAYERS) + 1)
        self._layers = [*((f"W{n}", f"B{n}") for n in numbers), ("output_W", "output_B")]

    @property
    def files(self) -> list[Path]:
        keys = [*(key for pair in self._layers for key in pair), "state_prior"]
        return [*map(self.file, keys), *self._option_files.values()]

    def file(self, key: str) -> Path:
        return self.path.parent / self._text(key).replace("\\", "/")

    def layers(self) -> list[tuple[Floats, Floats]]:
        """The weights of each, with a row for each output, and its biases."""
        sizes = [self._count("input_nodes"), *[self._count("hidden_nodes")] * (len(self._layers) - 1), self.outputs]
        return [
            (_read_matrix(self.file(weights), outputs, inputs), _read_matrix(self.file(biases), 1, outputs)[0])
            for (weights, biases), inputs, outputs in zip(self._layers, sizes, sizes[1:], strict=False)
        ]

    def log_priors(self) -> Floats:
        """What Julius takes off each state's log10 posterior."""
        with self._number("state_prior_factor"):
            factor = float(self._text("state_prior_factor", "1"))
        is_linear, priors = self._text("state_prior_log10nize", "true") != "false", np.zeros(self.outputs, np.float32)
        for line, text in enumerate(read_lines(path := self.file("state_prior")), 1):
            try:
                if fields := text.split():
                    value = factor * float(fields[1])
                    priors[abs(int(fields[0]))] = value = math.log10(value) if is_linear else value
                    math.floor(value)  # which refuses what is not finite
            except (ValueError, IndexError, OverflowError):
                cause = f"this is not a state below {self.outputs:,} and its probability, above 0."
                raise KikitoriError(cause, _CURE, path, line) from None
        return priors

    def statistics(self) -> tuple[Floats | None, Floats | None]:
        """The fixed means and variances of the features, where those of each utterance are not used."""
        if not (path := self._option_files.get("-cmnload")) or not self.flags & {"-cmnstatic", "-cvnstatic"}:
            return None, None
        found = dict(re.findall(r"<(MEAN|VARIANCE)>\s*\d+([^<]*)", "".join(read_blocks(path))))

        def vector(name: str, sizes: tuple[int, ...], least: float) -> Floats:
            try:
                values = np.array(found[name].split(), np.float64)
                if len(values) in sizes and ((np.abs(values) < 1e30) & (values > least)).all():
                    return values.astype(np.float32)
            except (KeyError, ValueError):
                pass
            raise KikitoriError(f"there is no sound <{name}> of {sizes[0]} numbers, as text.", _CURE, path)

        size, static = self.features.dimensions, self.features.coefficients + self.features.has("0")
        means = vector("MEAN", (size, static), -np.inf) if "-cmnstatic" in self.flags else None
        return means, vector("VARIANCE", (size,), 0) if self.features.normalize_variance else None

    def _read_features(self) -> FeatureSettings:
        words, options = iter(self._text("feature_options", "").split()), dict[str, Any]()
        for option in words:
            if option in ("-htkconf", "-cmnload"):
                self._option_files[option] = self.path.parent / next(words, "").replace("\\", "/")
            elif option in _NORMALISING:
                self.flags.add(option)
            elif (setting := self._placed("feature_options", read_option, option, words)) is None:
                raise self._error("feature_options", f"{option} is not supported here.", "Remove it.")
            else:
                options |= setting
        config = self._option_files.get("-htkconf")
        settings = (read_htk_config(config) if config else {}) | options
        kind, size = self._text("feature_type").upper(), self._count("feature_len")
        return self._placed("feature_type", FeatureSettings, kind, size, **settings)

    def _placed(self, key: str, make: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return make(*arguments, **options)
        except KikitoriError as error:
            raise self._error(key, error.cause, error.cure) from None

    def _text(self, key: str, default: str | None = None) -> str:
        if (text := self._rows.get(key, ("", 0))[0] or default) is None:
            raise KikitoriError(f"{key} is missing.", f"Add a line with {key} and its value.", self.path)
        return text

    def _count(self, key: str, most: int = 1 << 20) -> int:
        with self._number(key):
            if not 0 < (count := int(self._text(key))) <= most:
                raise ValueError(count)
        return count

    @contextmanager
    def _number(self, key: str) -> Iterator[None]:
        try:
            yield
        except ValueError:
            raise self._error(key, f'{key} cannot be "{self._text(key)[:40]}".', "Give a number above 0.") from None

    def _error(self, key: str, cause: str, cure: str) -> KikitoriError:
        return KikitoriError(cause, cure, self.path, self._rows[key][1])


def _read_matrix(path: Path, rows: int, columns: int) -> Floats:
    """Julius goes by the order of the bytes, whichever way the header has the shape."""
    with open_input(path) as file, suppress(ValueError):
        stored = parse_array(file.read())
        is_shaped = sorted(n for n in stored.shape if n > 1) == sorted(n for n in (rows, columns) if n > 1)
        if stored.dtype == "<f4" and is_shaped and np.isfinite(stored).all():
            return stored.ravel("K").reshape(rows, columns)
    raise KikitoriError(f"this is not a NumPy file of {rows} by {columns} finite 32-bit floats.", _CURE, path)
