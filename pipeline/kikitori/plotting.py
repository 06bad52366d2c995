"""The style of every plot, with a font that has Japanese."""

from typing import Any

import matplotlib_fontja  # noqa: F401 (which registers the font)

STYLE: Any = {
    "font.family": ["DejaVu Sans", "IPAexGothic"],
    "font.size": 9,
    "text.parse_math": False,
    "svg.fonttype": "path",
    "svg.hashsalt": "kikitori",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.3,
}
