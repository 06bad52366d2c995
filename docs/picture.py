"""Draws the README's picture: one synthetic call, as it is heard without a list of names and with one."""

import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import kikitori
from kikitori.audio.io import read_audio
from kikitori.corpora.synthetic import synthesize_corpus
from kikitori.plotting import STYLE

_SAID = "蒔絵町から西院巽町まで行きたいです", "マキエチョーからサイインタツミチョーまで行きたいです"
_STOPS = {"吉祥院蒔絵町": "きっしょういんまきえちょう", "西院巽町": "さいいんたつみちょう"}
_RATE = 16000
_WAVE, _WORD, _NAME = "#5b7fa6", "#eceff3", "#ffe2a8"


def main(path: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (table := Path(folder, "call.tsv")).write_text("id\ttext\treading\ncall\t" + "\t".join(_SAID), "utf-8")
        synthesize_corpus(table, Path(folder), on_error=print)
        samples = read_audio(Path(folder, "call.wav"), rate=_RATE)
    recognizer = kikitori.Recognizer(punctuation=False)
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.arange(len(samples)) / _RATE, 3.1 + 1.2 * samples, color=_WAVE, linewidth=0.4)
    for height, words in ((1.9, None), (0.9, _STOPS)):
        for word in recognizer.transcribe(samples, rate=_RATE, words=words).words:
            middle = word.start + word.duration / 2
            axes.barh(height, word.duration, 0.7, word.start, color=_NAME if word.slot else _WORD, edgecolor="white")
            axes.text(middle, height, word.text, size=12, ha="center", va="center")
            if word.slot and word.text not in word.full_forms:
                axes.text(middle, height - 0.65, f"short for {word.full_forms[0]}", ha="center", va="center")
    axes.set_yticks([3.1, 1.9, 0.9], ["call.wav\n(synthetic speech)", "kikitori transcribe", "with --words stops.tsv"])
    axes.set(xlabel="seconds", xlim=(0.1, len(samples) / _RATE - 0.1), ylim=(0, 3.8))
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    with matplotlib.rc_context(STYLE):
        main(*sys.argv[1:])
