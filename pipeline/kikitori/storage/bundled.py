"""The folder of the models that come with the package."""

from pathlib import Path

BUNDLED_FOLDER = Path(__file__).parents[1] / "bundled"
