"""The HTML report, driven in headless Chromium."""

import html
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance
from recog.scoring import report
from recog.scoring.findings import Findings
from recog.scoring.wer import score

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
DIGITS = Path(__file__).parents[1] / "data" / "digits" / "test"
MARKUP = "</script><script>document.title='ran'</script><b>\"&amp;"

# Acts as a reader would, and leaves what it saw in the page.
READER = """<script>
const seen = {};
const all = (selector) => [...document.querySelectorAll(selector)];
const ids = () => all("article b").map((b) => b.textContent);
function choose(id, value) {
  const control = document.getElementById(id), before = control.value;
  const set = (to) => { control.value = to; control.dispatchEvent(new Event("input")); };
  set(value);
  const shown = ids();
  set(before);
  return shown;
}
seen.first = ids();
seen.words = all("article:first-child .steps > span")
  .map((s) => [s.className, ...[...s.children].map((c) => c.textContent)]);
seen.byRate = choose("sort", "rate").slice(0, 2);
seen.found = choose("find", "Cat  sat");
seen.speaker = choose("speaker", "bob");
seen.wrong = choose("show", "wrong");
seen.unknown = choose("show", "unknown");
all(".confusion").find((button) => button.textContent === "cat → hat").click();
seen.confusion = ids();
document.getElementById("clear").click();
document.getElementById("more").click();
seen.total = ids().length;
all("#speakers th")[6].click();
seen.worstSpeaker = all("#speakers td")[0].textContent;
seen.title = document.title;
all(".play")[0].click();
seen.playing = !document.getElementById("player").paused;
// Loading a second player holds up the page's load event until the sound is decoded.
const probe = document.body.appendChild(new Audio(document.getElementById("player").src));
probe.onloadedmetadata = probe.onerror = () => {
  seen.seconds = probe.duration;
  document.body.innerHTML = "<pre></pre>";
  document.querySelector("pre").textContent = JSON.stringify(seen);
};
</script>"""


@pytest.fixture(scope="module")
def recording():
    return read_corpus(DIGITS)[0]


@pytest.fixture(scope="module")
def seen(tmp_path_factory, recording):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    right = {f"right{n}": "yes" for n in range(250)}
    references = {"long": f"the cat sat {MARKUP} down", "short": "go", MARKUP: "yes"} | right
    hypotheses = {"long": "oh the hat sat down", "short": "no", MARKUP: "yes"} | right
    result = score(references, hypotheses, {"long": "ann", "short": "bob", MARKUP: MARKUP})
    folder = tmp_path_factory.mktemp("report")
    page = folder / "page.html"
    report.write_report(Findings(result, ["the", "sat", "down", "go", "yes"]), page, {"long": recording})
    page.write_text(page.read_text("utf-8").replace("</body>", READER + "</body>"), "utf-8")
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--mute-audio",
        f"--user-data-dir={folder}/profile",
    ]
    flags += ["--autoplay-policy=no-user-gesture-required", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-proxy-server", "--disable-background-networking"]
    done = subprocess.run([CHROMIUM, *flags, "--dump-dom", page.as_uri()], capture_output=True, timeout=120)
    found = re.search(r"<body><pre>(.*)</pre>", done.stdout.decode())
    assert found, done.stderr.decode()
    return json.loads(html.unescape(found[1]))


def test_alignments_are_shown_worst_first_a_page_at_a_time(seen):
    assert (seen["first"][:2], len(seen["first"]), seen["total"]) == (["long", "short"], 200, 253)
    assert seen["words"][:3] == [["I", "", "oh"], ["C", "the", "the"], ["S", "cat", "hat"]]


def test_sorting_and_filters(seen):
    assert (seen["byRate"], seen["worstSpeaker"]) == (["short", "long"], "bob")
    assert seen["found"] == seen["unknown"] == seen["confusion"] == ["long"]
    assert (seen["speaker"], seen["wrong"]) == (["short"], ["long", "short"])


def test_markup_in_a_transcript_stays_text(seen):
    assert seen["title"].startswith("WER")
    assert MARKUP in seen["first"] and ["D", MARKUP, ""] in seen["words"]


def test_playback(seen, recording):
    assert seen["playing"]
    assert seen["seconds"] == pytest.approx(len(recording.read(16000)) / 16000, abs=0.2)


def test_audio_past_the_limit_is_linked_and_missing_audio_is_reported(
    tmp_path, recording, monkeypatch, caplog
):
    monkeypatch.setattr(report, "EMBEDDED_SECONDS", 1)
    copy = Path(shutil.copy(recording.audio, tmp_path / "a b.ogg"))
    audio = {
        "gone": Utterance("gone", tmp_path / "absent.wav"),
        "brief": replace(recording, end_seconds=0.6),
        "late": Utterance("late", copy, start_seconds=0.5, end_seconds=1.5),
    }
    texts = dict.fromkeys(audio, "a")
    report.write_report(Findings(score(texts, texts)), tmp_path / "page.html", audio)
    sources = re.findall(r'"audio":(null|".{,22})', (tmp_path / "page.html").read_text("utf-8"))
    assert sources[:2] == ["null", '"data:audio/mpeg;base64']
    assert sources[2].startswith('"a%20b.ogg#t=0.5,1.5"')
    assert "gone" in caplog.text
