"""Train the bundled Gaussian model, and compress it. Julius reads gzip as it is."""

import gzip
import subprocess
import sys
from pathlib import Path

from kikitori.acoustic.hmm.gaussian_folder import DEFINITIONS, HMM_LIST, JCONF
from kikitori.acoustic.whisper.head import METADATA_FILE
from kikitori.storage.files import atomic_folder

_SETS = ("train-commonvoice", "train-words")


def main(data: Path, work: Path, output: Path) -> None:
    manifests = [data / "speech" / name / "manifest.tsv" for name in _SETS]
    uncompressed = work / "gmm"
    options = ["--kind", "gmm", "--copies", "10", "-o", str(uncompressed)]
    subprocess.run([sys.executable, "-m", "kikitori", "am", "train", *manifests, *options], check=True)
    with atomic_folder(output) as draft:
        jconf = (uncompressed / JCONF).read_text()
        for name in (DEFINITIONS, HMM_LIST):
            (draft / f"{name}.gz").write_bytes(gzip.compress((uncompressed / name).read_bytes(), mtime=0))
            jconf = jconf.replace(name, f"{name}.gz")
        (draft / JCONF).write_text(jconf)
        (draft / METADATA_FILE).write_bytes((uncompressed / METADATA_FILE).read_bytes())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
