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


def spoken(carrier: str, text: str, sound: str) -> str:
    """The spelling gives the better accent, but only where Open JTalk reads it rightly."""
    with contextlib.redirect_stdout(sys.stderr):
        import pyopenjtalk

    spelt, in_kana = (carrier.format(stop=own) for own in (text, sound))
    return spelt if str(pyopenjtalk.g2p(spelt)).lower() == str(pyopenjtalk.g2p(in_kana)).lower() else in_kana


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", type=Path)
    parser.add_argument("abbreviations", type=Path)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    shorts = read_names(arguments.abbreviations)
    listed = read_names(arguments.names, on_error=lambda error: None)
    # A name with a note in brackets has no one full form.
    plain = [name for name in listed if name.kana and name.text == normalize(name.full)]
    chosen = [*shorts, *random.Random(0).sample(plain, len(shorts))]
    rows = [["id", "text", "reading", "names"]]
    for number, (name, carrier) in enumerate(zip(chosen, cycle(filter(None, read_lines(_CARRIERS)))), 1):
        sound = expand([name], None)[name.full].full[0].sound
        mention = f"{name.text}={name.full}" if name.is_short else name.full
        rows.append([f"{number:03}", carrier.format(stop=name.text), spoken(carrier, name.text, sound), mention])
    write_text(arguments.output, "".join(map(format_row, rows)))


if __name__ == "__main__":
    main()
