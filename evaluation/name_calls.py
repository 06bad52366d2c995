"""Write the calls of the bus task, to be synthesised: half with abbreviations, and half with full names."""

import argparse
import contextlib
import random
import sys
from itertools import cycle
from pathlib import Path

from kikitori.names.abbreviation.generation import expand
from kikitori.names.table import read_names
from kikitori.storage.files import write_text
from kikitori.text.encoding import read_lines
from kikitori.text.normalize import normalize
from kikitori.text.tables import format_row

_CARRIERS = Path(__file__).parents[1] / "corpora/names/carriers.txt"


def synthesis_text(carrier: str, spelling: str, kana: str) -> str:
    """Put a name into a carrier sentence for the synthesiser.

    The spelling gives the better accent, so the kana are used only where Open JTalk would misread it.
    """
    with contextlib.redirect_stdout(sys.stderr):
        import pyopenjtalk

    with_spelling = carrier.format(stop=spelling)
    with_kana = carrier.format(stop=kana)
    is_read_rightly = str(pyopenjtalk.g2p(with_spelling)).lower() == str(pyopenjtalk.g2p(with_kana)).lower()
    return with_spelling if is_read_rightly else with_kana


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", type=Path)
    parser.add_argument("abbreviations", type=Path)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    abbreviations = read_names(arguments.abbreviations)
    listed = read_names(arguments.names, on_error=lambda error: None)
    # A name with a note in brackets has no one full form.
    plain = [name for name in listed if name.kana and name.text == normalize(name.full)]
    chosen = [*abbreviations, *random.Random(0).sample(plain, len(abbreviations))]
    carriers = cycle(filter(None, read_lines(_CARRIERS)))
    rows = [["id", "text", "reading", "names"]]
    for number, (name, carrier) in enumerate(zip(chosen, carriers, strict=False), 1):
        kana = expand([name], None)[name.full].full[0].pronunciation
        mention = f"{name.text}={name.full}" if name.is_abbreviation else name.full
        rows.append([f"{number:03}", carrier.format(stop=name.text), synthesis_text(carrier, name.text, kana), mention])
    write_text(arguments.output, "".join(map(format_row, rows)))


if __name__ == "__main__":
    main()
