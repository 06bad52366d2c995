"""Draw the README's picture: one synthetic call, as it is recognised without a list of names and with one."""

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

_TEXT = "蒔絵町から西院巽町まで行きたいです"
_READING = "マキエチョーからサイインタツミチョーまで行きたいです"
_STOPS = {"吉祥院蒔絵町": "きっしょういんまきえちょう", "西院巽町": "さいいんたつみちょう"}
_SAMPLE_RATE = 16000
_WAVE_COLOUR = "#5b7fa6"
_WORD_COLOUR = "#eceff3"
_NAME_COLOUR = "#ffe2a8"
# The heights of the three rows.
_WAVE_Y = 3.1
_PLAIN_Y = 1.9
_BIASED_Y = 0.9


def main(path: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "call.tsv")
        table.write_text(f"id\ttext\treading\ncall\t{_TEXT}\t{_READING}", "utf-8")
        synthesize_corpus(table, Path(folder), on_error=print)
        samples = read_audio(Path(folder, "call.wav"), rate=_SAMPLE_RATE)
    recognizer = kikitori.Recognizer(punctuation=False)
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.arange(len(samples)) / _SAMPLE_RATE, _WAVE_Y + 1.2 * samples, color=_WAVE_COLOUR, linewidth=0.4)
    for height, names in ((_PLAIN_Y, None), (_BIASED_Y, _STOPS)):
        for word in recognizer.transcribe(samples, rate=_SAMPLE_RATE, words=names).words:
            middle = word.start + word.duration / 2
            colour = _NAME_COLOUR if word.slot else _WORD_COLOUR
            axes.barh(height, word.duration, 0.7, word.start, color=colour, edgecolor="white")
            axes.text(middle, height, word.text, size=12, ha="center", va="center")
            if word.slot and word.text not in word.full_forms:
                axes.text(middle, height - 0.65, f"short for {word.full_forms[0]}", ha="center", va="center")
    row_labels = ["call.wav\n(synthetic speech)", "kikitori transcribe", "with --words stops.tsv"]
    axes.set_yticks([_WAVE_Y, _PLAIN_Y, _BIASED_Y], row_labels)
    axes.set(xlabel="seconds", xlim=(0.1, len(samples) / _SAMPLE_RATE - 0.1), ylim=(0, 3.8))
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    with matplotlib.rc_context(STYLE):
        main(*sys.argv[1:])
