"""Where the models that come with the package are."""

from pathlib import Path

BUNDLED_FOLDER = Path(__file__).parents[1] / "bundled"
