"""What grammars reject, how long learning takes, and how fast they decode beside dictation, on one core."""

import os
import random
import sys
import time
from collections.abc import Sequence
from pathlib import Path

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
from kikitori.training.noises import any_noise
from kikitori.types import Floats
from measure import measure
from peers import julius_models

_RATE, _GUIDE = 16000, Path(__file__).parents[1] / "corpora/guide/guide.jsgf"
# Model-written orders that the grammar does not have.
_NEAR_MISSES = """
    梨4個をください 桃です すいか2個にしてください ぶどうを見せて リンゴは嫌いです 窓を開けてください おはようございます
    お茶をください 学生です 蜜柑 6個ください 明日にしてください 写真3枚をください レモン1個です どうもすみません
    もう一度言ってください 栗7個をください 右に曲がってください 五百円です パンにしてください
""".split()


def systems() -> dict[str, dict[str, object]]:
    ptm = julius_models()
    return {"default": {}, "PTM": {"am": ptm}, "Julius, PTM": {"am": ptm, "decoder": "julius"}}


def clips(manifest: Path) -> list[Floats]:
    return [read_audio(own.audio, rate=_RATE) for own in read_manifest(manifest)]


def spoken(sentences: Sequence[str], folder: Path) -> list[Floats]:
    write_text(folder / "sentences.txt", "".join(f"{own}\n" for own in sentences))
    synthesize_corpus(folder / "sentences.txt", folder, on_error=raise_error)
    return clips(folder / "manifest.tsv")


def noises(count: int) -> list[Floats]:
    rng = np.random.default_rng(1)
    sounds = (any_noise(3 * _RATE, rng) for _ in range(count))
    return [(0.3 * own / np.abs(own).max() + rng.normal(0, 1e-4, len(own))).astype("f4") for own in sounds]


def rejection(data: Path, work: Path) -> None:
    kit = data / "julius/grammar-kit"
    fruit, chance, sentences = kit / "SampleGrammars/fruit", random.Random(1), set[str]()
    model = load_grammar(fruit).model
    while len(sentences) < 3 * 11 * 3:  # all that there are
        sentences.add("".join(word.text for word in model.sample(chance)))
    inside = spoken(sorted(sentences), work / "fruit")
    dev = [data / f"speech/{name}/manifest.tsv" for name in ("dev-jsut", "dev-commonvoice")]
    human = [own for manifest in dev for own in clips(manifest)]
    write_text(work / "dev-sentences.txt", "".join(f"{own.text}\n" for path in dev for own in read_manifest(path)))
    sets = {
        "human dev clips": (fruit, human),
        "synthetic near misses": (fruit, spoken(_NEAR_MISSES, work / "near-misses")),
        "noises": (fruit, noises(100)),
        "every sentence of fruit, synthetic": (fruit, inside),
        "the same at 10 dB": (fruit, [add_noise(own, rate=_RATE, snr=10, seed=[n]) for n, own in enumerate(inside)]),
        "sample.wav": (fruit, [read_audio(kit / "sample.wav", rate=_RATE)]),
        "human dev clips, with a list of their sentences": (work / "dev-sentences.txt", human),
    }
    print(f"| rejected | clips | {' | '.join(systems())} |")
    for name, (grammar, sounds) in sets.items():
        shares = []
        for options in systems().values():
            with Recognizer(lm=grammar, **options) as recognizer:  # type: ignore[arg-type]
                shares.append(np.mean([not recognizer.transcribe(own, rate=_RATE).matched for own in sounds]))
        print(f"| {name} | {len(sounds)} | {' | '.join(f'{own:.1%}' for own in shares)} |", flush=True)


def learning(work: Path) -> None:
    texts = [work / "seen.txt", work / "train.txt"]
    for method in ("rules", "class-pairs"):
        command = [sys.executable, "-m", "kikitori", "grammar", "learn", _GUIDE, *texts, "--method", method]
        print(f"learning 1,000 sentences by {method}: {measure([*command, '-o', work / 'learned']).seconds:.1f} s")
    export_grammar(work / "learned", work / "exported")
    model, lines = load_grammar(work / "learned").model, (work / "test.txt").read_text().split()
    write_text(
        work / "known.txt", "".join(f"{own}\n" for own in lines if model.parser.knows(model.parser.words_of(own)))
    )
    mix, export = (perplexity(work / name, work / "known.txt") for name in ("learned", "exported"))
    print(f"perplexity of the mix {mix.perplexity:.1f}, and of its ARPA export {export.perplexity:.1f}")


def speed(data: Path, work: Path) -> None:
    sets = {"the task": work / "speech/manifest.tsv", "dev-commonvoice": data / "speech/dev-commonvoice/manifest.tsv"}
    for speech, sounds in ((name, clips(path)[:100]) for name, path in sets.items()):
        for name, options in systems().items():
            recognizers = [Recognizer(lm=lm, **options) for lm in (work / "learned", None)]  # type: ignore[arg-type]
            seconds = [0.0, 0.0]
            for own in sounds:
                for number, recognizer in enumerate(recognizers):
                    start = time.perf_counter()
                    recognizer.transcribe(own, rate=_RATE)
                    seconds[number] += time.perf_counter() - start
            print(f"{speech}, {name}: the learned grammar takes {seconds[0] / seconds[1]:.2f} of dictation's time")


def main(data: Path, work: Path) -> None:
    learning(work)
    speed(data, work)
    rejection(data, work)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
