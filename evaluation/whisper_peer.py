"""Run faster-whisper as a command: int8, greedy, one thread. It prints a line for each file in a list."""

import os
import sys
from pathlib import Path


def convert(size: str, folder: Path) -> Path:
    """Convert OpenAI's weights to CTranslate2's format, unless the folder has them already, and return the folder."""
    if not (folder / "tokenizer.json").exists():
        os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
        from ctranslate2.converters import TransformersConverter

        converter = TransformersConverter(f"openai/whisper-{size}", copy_files=["tokenizer.json"])
        converter.convert(str(folder), quantization="int8", force=True)
    return folder


def transcribe(model_folder: str, file_list: str) -> None:
    """Print the transcript of each file in a list. A line of the list may have hotwords after a tab."""
    # CTranslate2 imports these for its converters if it finds them, which costs seconds that its users do not pay.
    sys.modules.update(dict.fromkeys(["torch", "transformers"]))  # type: ignore[arg-type]
    import soundfile
    from faster_whisper import WhisperModel

    model = WhisperModel(model_folder, device="cpu", compute_type="int8", cpu_threads=1)
    for line in Path(file_list).read_text().splitlines():
        path, _, hotwords = line.partition("\t")
        samples, _ = soundfile.read(path, dtype="float32")
        segments, _ = model.transcribe(samples, language="ja", beam_size=1, temperature=0, hotwords=hotwords or None)
        print("".join(segment.text for segment in segments).replace("\n", " "), flush=True)


if __name__ == "__main__":
    transcribe(*sys.argv[1:])
