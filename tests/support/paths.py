"""The folders that tests read."""

from pathlib import Path

import kikitori

ROOT = Path(__file__).parents[2]
DEMO = ROOT / "corpora/demo"
FIXTURES = ROOT / "tests/fixtures"
SUPPORT = Path(__file__).parent
BUNDLED = Path(kikitori.__file__).with_name("bundled")
