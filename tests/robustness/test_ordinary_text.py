"""Text files as people save them, through the commands that read them."""

import gzip
import re

import pytest

SAVED = {
    "notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", " \r\n\r\n").encode("utf-16"),
    "latin-1": lambda text: text.replace("\n", "\r").rstrip().encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
RECIPE = (
    "# é\n[monophones]\niterations = 3\n"
    + "".join(f"[{stage}]\niterations = 1\n" for stage in ("triphones", "lda", "final"))
    + "[adaptive]\nrounds = 0\n"
)


def test_training_files_however_saved_give_the_same_model(recog, digits, copy_corpus, contents):
    lexicon = (digits / "lexicon.dic").read_text() + "café K AO F EY\n"
    cmu = re.sub(r"(?<= )(A[AHOY]|E[HY]|I[HY]|OW|UW)\b", r"\g<1>1", lexicon).replace(
        "zero Z IY", "zero(2) Z IY"
    )
    cmu = ";;; é\n" + re.sub(r"(?m)^(\S+) (.*)", r"\1\t1.0\t\2 # note", cmu)
    models = []
    for savers in ([str.encode] * 6, [*SAVED.values()] * 2):
        untidy = bool(models)
        folder = copy_corpus(digits / "train", lambda name: name[:2] in ("f1", "m1"))
        files = {name: (folder / name).read_text() for name in ("text", "wav.scp", "utt2spk")}
        files["segments"] = re.sub(r"(?m)^(\S+) .*", r"\1 \1 0.01 -1", files["text"])
        if untidy:
            files["text"] = files["text"].upper().replace(" ", "\t\N{NO-BREAK SPACE}")
        files |= {"lexicon": cmu if untidy else lexicon, "recipe": RECIPE}
        for save, (name, text) in zip(savers, files.items(), strict=False):
            (folder / name).write_bytes(save(text))
        options = ("--lexicon", folder / "lexicon", "--recipe", folder / "recipe", "--jobs", 1)
        done = recog("train", folder, "--out", folder / "mon modèle", *options)
        assert done.exit_code == 0, done.stderr
        models.append([contents(folder / "mon modèle" / part) for part in ("acoustic", "lexicon")])
    assert models[0] == models[1]


@pytest.mark.parametrize("how", SAVED)
def test_text_however_saved_gives_the_same_language_model(recog, tmp_path, how):
    for name, save in (("clean", str.encode), ("saved é", SAVED[how])):
        (tmp_path / name).write_bytes(save("Call the café.\nStop the café\n"))
        assert recog("lm", "build", tmp_path / name, "--out", tmp_path / f"{name}.arpa").exit_code == 0
    assert (tmp_path / "saved é.arpa").read_bytes() == (tmp_path / "clean.arpa").read_bytes()


LOOSE_ARPA = """Made by café-lm
\\data\\
ngram  1 = 5
ngram 2=1
\\1-grams:
  -99 <s>   -0.1
-0.6 </s>
-0.6\tSTOP
-0.6 Three
-0.6 two
\\2-grams:
-0.2 <s> STOP
\\end\\
"""


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("text", [LOOSE_ARPA, "# café\nSTOP\n  Three\ntwo\n"], ids=["arpa", "words"])
def test_an_lm_however_saved_and_in_any_case_gives_the_same_words(
    recog, digits_model, clip, tmp_path, text, how
):
    (tmp_path / "my lm é").write_bytes(SAVED[how](text))
    done = recog("transcribe", clip, "--model", digits_model, "--lm", tmp_path / "my lm é")
    assert done.stdout == "STOP Three two\n" and "guessed" not in done.stderr


def test_words_that_look_like_syntax_are_text(recog, digits_model, clip, tmp_path):
    (tmp_path / "words").write_text("stop\nthree\ntwo\n<eps>\n#0\n[noise]\nnan\n")
    done = recog("transcribe", clip, "--model", digits_model, "--lm", tmp_path / "words")
    assert (done.exit_code, done.stdout) == (0, "stop three two\n") and "nan" in done.stderr
