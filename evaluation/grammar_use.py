"""Measure what grammars reject, how long learning takes, and how fast they decode beside dictation, on one core."""

import os
import random
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kikitori import Recognizer, perplexity
from kikitori.audio.degrade import add_noise
from kikitori.audio.io import read_audio
from kikitori.corpora.synthetic import synthesize_corpus
from kikitori.errors import raise_error
from kikitori.grammar.folder import export_grammar, load_grammar
from kikitori.storage.files import write_text
from kikitori.text.manifest import read_manifest
from kikitori.training.noises import random_noise
from kikitori.types import Floats
from measure import measure
from peers import julius_models

_SAMPLE_RATE = 16000
_GUIDE = Path(__file__).parents[1] / "corpora/guide/guide.jsgf"
_FRUIT_SENTENCE_COUNT = 3 * 11 * 3  # all that the sample grammar has
_MAX_TIMED_CLIPS = 100
# Model-written orders that the grammar does not have.
_NEAR_MISSES = """
    梨4個をください 桃です すいか2個にしてください ぶどうを見せて リンゴは嫌いです 窓を開けてください おはようございます
    お茶をください 学生です 蜜柑 6個ください 明日にしてください 写真3枚をください レモン1個です どうもすみません
    もう一度言ってください 栗7個をください 右に曲がってください 五百円です パンにしてください
""".split()


def system_options() -> dict[str, dict[str, Any]]:
    """Return the options of `Recognizer` for each system, by its name."""
    ptm = julius_models()
    return {"default": {}, "PTM": {"am": ptm}, "Julius, PTM": {"am": ptm, "decoder": "julius"}}


def read_clips(manifest: Path) -> list[Floats]:
    """Read the samples of each recording of a manifest."""
    return [read_audio(utterance.audio, rate=_SAMPLE_RATE) for utterance in read_manifest(manifest)]


def synthesize_clips(sentences: Sequence[str], folder: Path) -> list[Floats]:
    """Synthesise the sentences into a folder, and return their samples."""
    _write_lines(folder / "sentences.txt", sentences)
    synthesize_corpus(folder / "sentences.txt", folder, on_error=raise_error)
    return read_clips(folder / "manifest.tsv")


def make_noises(count: int) -> list[Floats]:
    """Make clips of 3 seconds of random kinds of noise, each with a peak of 0.3 and a faint hiss."""
    rng = np.random.default_rng(1)
    clips = []
    for _ in range(count):
        noise = random_noise(3 * _SAMPLE_RATE, rng)
        hiss = rng.normal(0, 1e-4, len(noise))
        clips.append((0.3 * noise / np.abs(noise).max() + hiss).astype(np.float32))
    return clips


def _write_lines(path: Path, lines: Sequence[str]) -> None:
    write_text(path, "".join(f"{line}\n" for line in lines))


def _all_fruit_sentences(grammar: Path) -> list[str]:
    model = load_grammar(grammar).model
    rng = random.Random(1)
    sentences: set[str] = set()
    while len(sentences) < _FRUIT_SENTENCE_COUNT:
        sentences.add("".join(word.text for word in model.sample(rng)))
    return sorted(sentences)


def report_rejection(data: Path, work: Path) -> None:
    """Tabulate the share of clips that each system rejects, for speech inside and outside a grammar, and for noise."""
    kit = data / "julius/grammar-kit"
    fruit = kit / "SampleGrammars/fruit"
    in_grammar = synthesize_clips(_all_fruit_sentences(fruit), work / "fruit")
    noisy = [add_noise(clip, rate=_SAMPLE_RATE, snr=10, seed=[index]) for index, clip in enumerate(in_grammar)]
    dev_manifests = [data / f"speech/{name}/manifest.tsv" for name in ("dev-jsut", "dev-commonvoice")]
    human = [clip for manifest in dev_manifests for clip in read_clips(manifest)]
    dev_sentences = [utterance.text for manifest in dev_manifests for utterance in read_manifest(manifest)]
    _write_lines(work / "dev-sentences.txt", dev_sentences)
    cases = {
        "human dev clips": (fruit, human),
        "synthetic near misses": (fruit, synthesize_clips(_NEAR_MISSES, work / "near-misses")),
        "noises": (fruit, make_noises(100)),
        "every sentence of fruit, synthetic": (fruit, in_grammar),
        "the same at 10 dB": (fruit, noisy),
        "sample.wav": (fruit, [read_audio(kit / "sample.wav", rate=_SAMPLE_RATE)]),
        "human dev clips, with a list of their sentences": (work / "dev-sentences.txt", human),
    }
    print(f"| rejected | clips | {' | '.join(system_options())} |")
    for name, (grammar, clips) in cases.items():
        cells = []
        for options in system_options().values():
            with Recognizer(lm=grammar, **options) as recognizer:
                is_rejected = [not recognizer.transcribe(clip, rate=_SAMPLE_RATE).matched for clip in clips]
            cells.append(f"{np.mean(is_rejected):.1%}")
        print(f"| {name} | {len(clips)} | {' | '.join(cells)} |", flush=True)


def report_learning(work: Path) -> None:
    """Time `grammar learn`, and compare the perplexity of the learned grammar with that of its ARPA export."""
    texts = [work / "seen.txt", work / "train.txt"]
    for method in ("rules", "class-pairs"):
        command = [sys.executable, "-m", "kikitori", "grammar", "learn", _GUIDE, *texts, "--method", method]
        run = measure([*command, "-o", work / "learned"])
        print(f"learning 1,000 sentences by {method}: {run.seconds:.1f} s")
    export_grammar(work / "learned", work / "exported")
    parser = load_grammar(work / "learned").model.parser
    sentences = (work / "test.txt").read_text().split()
    _write_lines(work / "known.txt", [sentence for sentence in sentences if parser.knows(parser.words_of(sentence))])
    mix = perplexity(work / "learned", work / "known.txt")
    export = perplexity(work / "exported", work / "known.txt")
    print(f"perplexity of the mix {mix.perplexity:.1f}, and of its ARPA export {export.perplexity:.1f}")


def report_speed(data: Path, work: Path) -> None:
    """Print the decoding time with the grammar that `report_learning` made, relative to that of dictation."""
    manifests = {
        "the task": work / "speech/manifest.tsv",
        "dev-commonvoice": data / "speech/dev-commonvoice/manifest.tsv",
    }
    for speech, manifest in manifests.items():
        clips = read_clips(manifest)[:_MAX_TIMED_CLIPS]
        for name, options in system_options().items():
            with_grammar = Recognizer(lm=work / "learned", **options)
            dictation = Recognizer(**options)
            grammar_seconds = dictation_seconds = 0.0
            for clip in clips:
                grammar_seconds += _time_transcription(with_grammar, clip)
                dictation_seconds += _time_transcription(dictation, clip)
            ratio = grammar_seconds / dictation_seconds
            print(f"{speech}, {name}: the learned grammar takes {ratio:.2f} of dictation's time")


def _time_transcription(recognizer: Recognizer, clip: Floats) -> float:
    start = time.perf_counter()
    recognizer.transcribe(clip, rate=_SAMPLE_RATE)
    return time.perf_counter() - start


def main(data: Path, work: Path) -> None:
    report_learning(work)
    report_speed(data, work)
    report_rejection(data, work)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
