"""Seeded damage to the files of `fuzz_targets.py`. All that may come of it is a `KikitoriError`.

PYTHONPATH=tests python -m support.fuzzing SECONDS [TARGET...]

The seconds are of processor time, for each target.
"""

import faulthandler
import itertools
import logging
import random
import re
import struct
import sys
import tempfile
import time
import traceback
from pathlib import Path

from kikitori import KikitoriError
from support.fuzz_targets import TARGETS

_PATIENCE = 60
_NUMBERS = "0 1 -1 2 255 65536 4294967296 99999999999999999999 1e308 -1e308 1e-320 nan inf 0.5 ３ ²".split()
_PIECES = [own.encode() for own in "\t \n\r\0\"'<>[]{}()|*+;:#%@=,\\/$~.-_あ漢ー　\ufeff\u2028"] + [
    b"\xff",
    b"\x81",
    b"\n\n",
]


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        first = rng.randrange(len(data) + 1)
        end, other = first + rng.choice([0, 1, 1, 2, 8, 64]), rng.randrange(len(data) + 1)
        match rng.randrange(7):
            case 0 if found := re.compile(rb"-?\d[\d.e-]*").search(data, first):
                data = data[: found.start()] + rng.choice(_NUMBERS).encode() + data[found.end() :]
            case 1:
                lines = data.split(b"\n")
                line = lines.pop(rng.randrange(len(lines)))
                lines[(place := rng.randrange(len(lines) + 1)) : place] = [line] * rng.randrange(3)
                data = b"\n".join(lines)
            case 2:
                data = data[:first] + rng.choice(_PIECES) * rng.choice([1, 1, 1, 2, 300]) + data[end:]
            case 3:
                data = data[:first] + data[other : other + rng.choice([1, 4, 20])] + data[end:]
            case 4:
                new = rng.choice([rng.randbytes(1), struct.pack("<i", rng.choice([0, 1, -1, 2**31 - 1, 70000]))])
                data = data[:first] + new + data[first + len(new) :]
            case _:
                data = data[:first] + (data[end:] if rng.random() < 0.9 else b"")
    return data


def trials(name, folder):
    """For each seed from 0, whether the files were accepted. With 0 they are undamaged."""
    files = {key: own.encode() if isinstance(own, str) else own for key, own in TARGETS[name].files().items()}

    def trial(seed):
        rng = random.Random(seed)
        chosen = rng.choice(sorted(files)) if seed else None
        for key, data in files.items():
            (folder / key).parent.mkdir(exist_ok=True)
            (folder / key).write_bytes(mutated(data, rng) if key == chosen else data)
        try:
            TARGETS[name].use(folder)
        except KikitoriError:
            if not seed:
                raise
            return False
        return True

    return trial


def main(seconds, *names):
    logging.disable()
    failures = {}
    for name in names or TARGETS:
        with tempfile.TemporaryDirectory(prefix="kikitori-fuzz-") as folder:
            trial, deadline, accepted = trials(name, Path(folder)), time.process_time() + float(seconds), 0
            for seed in itertools.takewhile(lambda _, end=deadline: time.process_time() < end, itertools.count()):
                faulthandler.dump_traceback_later(_PATIENCE, exit=True)  # which leaves the files that hung it
                try:
                    accepted += trial(seed)
                except Exception as error:
                    place = traceback.extract_tb(error.__traceback__)[-2:]
                    if failures.setdefault(str([(own.filename, own.lineno) for own in place]), seed) == seed:
                        print(f"{name}, seed {seed}: {error!r:.200}", *traceback.format_list(place), flush=True)
            print(f"{name}: {seed + 1:,} trials, {accepted:,} accepted", flush=True)
    faulthandler.cancel_dump_traceback_later()
    return bool(failures)


if __name__ == "__main__":
    faulthandler.enable()
    sys.exit(main(*sys.argv[1:]))
