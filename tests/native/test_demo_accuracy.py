"""The demo from end to end, which `make test-compilers` runs on each compiler's build.

The demo has 156 characters. Each limit allows two or three more errors than the models make, since kernels round
differently.
"""

import kikitori
from kikitori.text.manifest import read_manifest


def character_error_rate(recognizer, manifest):
    clips = read_manifest(manifest)
    transcripts = [recognizer.transcribe(manifest.with_name(f"{clip.id}.wav")).text for clip in clips]
    return kikitori.score([clip.text for clip in clips], transcripts).cer


def test_the_bundled_models_transcribe_the_demo(default, speech):
    assert character_error_rate(default, speech) < 0.03


def test_the_gaussian_model_transcribes_the_demo(demo_lm, speech):
    assert character_error_rate(kikitori.Recognizer(am="gmm", lm=demo_lm), speech) < 0.08
