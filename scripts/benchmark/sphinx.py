"""PocketSphinx with its own English model: python -m scripts.benchmark.sphinx SETTINGS FILE...

It prints a line of words for each file. It imports nothing of recog.
"""

import sys

RATE = 16000
SETTINGS: dict[str, dict[str, object]] = {
    "defaults": {},
    "tuned": {"fwdflat": False, "bestpath": False, "maxhmmpf": 3000, "maxwpf": 5, "topn": 2},
}


def main() -> None:
    import soundfile
    import soxr
    from pocketsphinx import Decoder

    decoder = Decoder(loglevel="FATAL", **SETTINGS[sys.argv[1]])
    for path in sys.argv[2:]:
        channels, rate = soundfile.read(path, dtype="float32", always_2d=True)
        mono = channels.mean(axis=1)
        resampled = mono if rate == RATE else soxr.resample(mono, rate, RATE)
        samples = (resampled * 32768).round().clip(-32768, 32767).astype("int16")
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        hypothesis = decoder.hyp()
        print(hypothesis.hypstr if hypothesis else "")


if __name__ == "__main__":
    main()
