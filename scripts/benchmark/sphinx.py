"""PocketSphinx with its own English model: python -m scripts.benchmark.sphinx SETTINGS FILE...

It prints `stem words` for each file, which must be 16 kHz mono. It imports nothing of recog.
"""

import sys
from pathlib import Path

SETTINGS: dict[str, dict[str, object]] = {
    "defaults": {},
    "tuned": {"fwdflat": False, "bestpath": False, "maxhmmpf": 3000, "maxwpf": 5, "topn": 2},
}


def main() -> None:
    import soundfile
    from pocketsphinx import Decoder

    decoder = Decoder(loglevel="FATAL", **SETTINGS[sys.argv[1]])
    for path in map(Path, sys.argv[2:]):
        samples, rate = soundfile.read(path, dtype="int16")
        if rate != 16000 or samples.ndim != 1:
            sys.exit(f"{path} is not 16 kHz mono")
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        hypothesis = decoder.hyp()
        print(path.stem, hypothesis.hypstr if hypothesis else "")


if __name__ == "__main__":
    main()
