"""Whisper tiny in 8 bits, by faster-whisper: python -m scripts.benchmark.whisper_tiny MODEL FILE...

It prints a line of text for each file. It imports nothing of recog.
"""

import sys
from pathlib import Path

SOURCE = "openai/whisper-tiny"


def convert(folder: Path) -> None:
    """Fetch the model from its publisher, unless the folder has it."""
    if not folder.exists():
        from ctranslate2.converters import TransformersConverter

        unfinished = folder.with_suffix(".part")
        converter = TransformersConverter(SOURCE, copy_files=["tokenizer.json", "preprocessor_config.json"])
        converter.convert(str(unfinished), quantization="int8", force=True)
        unfinished.rename(folder)


def main() -> None:
    # CTranslate2 imports these for its converters if it can, and Whisper would be charged for that.
    sys.modules.update(dict.fromkeys(["torch", "transformers"]))  # type: ignore[arg-type]
    import ctranslate2
    from faster_whisper import WhisperModel

    ctranslate2.set_random_seed(0)  # Where a greedy result looks wrong, it samples others.
    model = WhisperModel(sys.argv[1], device="cpu", compute_type="int8", cpu_threads=1)
    for path in sys.argv[2:]:
        segments, _ = model.transcribe(path, language="en", beam_size=1)
        print(*(word for segment in segments for word in segment.text.split()))


if __name__ == "__main__":
    main()
