"use strict";
// Transcripts reach the page only through textContent, so none of them is ever parsed as HTML.
const PAGE_SIZE = 200;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const unknown = new Set(data.unknown);
const player = byId("player");

const sentences = data.sentences.map((sentence, index) => {
  const errors = sentence.edits.replaceAll("C", "").length;
  const words = sentence.edits.replaceAll("I", "").length;
  return { ...sentence, errors, words, rate: (100 * errors) / Math.max(words, 1), order: -index };
});
let matching = [];
let confusion = null;
let playing = null;

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text ?? "" });
}

function steps(sentence) {
  const said = sentence.said.split(" ");
  const heard = sentence.heard.split(" ");
  return [...sentence.edits].map((edit, at) => ({ edit, said: said[at], heard: heard[at] }));
}

function stop(label = "Play") {
  player.pause();
  if (playing) playing.textContent = label;
  playing = null;
}

function playButton(source) {
  const button = element("button", "play", "Play");
  button.onclick = () => {
    const again = playing === button;
    stop();
    if (again) return;
    playing = button;
    button.textContent = "Stop";
    player.src = source;
    player.play().catch(() => playing === button && stop("Cannot play"));
  };
  return button;
}

function card(sentence) {
  const header = element("header", "");
  const figures = `errors ${sentence.errors} · words ${sentence.words} · WER ${sentence.rate.toFixed(1)}%`;
  if (sentence.audio) header.append(playButton(sentence.audio));
  header.append(element("b", "", sentence.id), element("span", "quiet", figures));
  if (sentence.speaker) header.append(element("span", "quiet", `speaker ${sentence.speaker}`));
  const row = element("div", "steps");
  for (const { edit, said, heard } of steps(sentence)) {
    const column = element("span", edit);
    column.append(element("span", unknown.has(said) ? "unknown" : "", said), element("span", "", heard));
    row.append(column);
  }
  const article = element("article", "");
  article.append(header, row);
  return article;
}

function showMore() {
  const list = byId("sentences");
  list.append(...matching.slice(list.children.length, list.children.length + PAGE_SIZE).map(card));
  byId("more").hidden = list.children.length === matching.length;
}

function refresh() {
  const tidy = (text) => text.toLowerCase().replace(/\s+/g, " ").trim();
  const query = tidy(byId("find").value);
  const [speaker, show, key] = ["speaker", "show", "sort"].map((id) => byId(id).value);
  const wanted = (s) =>
    (!speaker || s.speaker === speaker) &&
    (show !== "wrong" || s.errors > 0) &&
    (show !== "unknown" || steps(s).some((step) => unknown.has(step.said))) &&
    (!confusion || steps(s).some((step) => step.said === confusion.said && step.heard === confusion.heard)) &&
    (!query || [s.id, s.said, s.heard].some((text) => tidy(text).includes(query)));
  matching = sentences.filter(wanted).sort((a, b) => b[key] - a[key]);
  byId("count").textContent = `${matching.length} of ${sentences.length} sentences`;
  byId("clear").hidden = !confusion;
  stop();
  byId("sentences").replaceChildren();
  showMore();
}

function sortSpeakers(heading) {
  const body = byId("speakers").tBodies[0];
  const descending = heading.getAttribute("aria-sort") !== "descending";
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const order = heading.cellIndex ? (a, b) => text(a) - text(b) : (a, b) => text(a).localeCompare(text(b));
  for (const row of [...body.rows].sort((a, b) => (descending ? order(b, a) : order(a, b)))) body.append(row);
}

for (const id of ["find", "speaker", "show", "sort"]) byId(id).oninput = refresh;
for (const heading of document.querySelectorAll("#speakers th")) heading.onclick = () => sortSpeakers(heading);
for (const button of document.querySelectorAll(".confusion")) {
  button.onclick = () => {
    confusion = button.dataset;
    byId("clear").textContent = `${button.textContent} ✕`;
    refresh();
    byId("alignments").scrollIntoView();
  };
}
byId("clear").onclick = () => {
  confusion = null;
  refresh();
};
byId("more").onclick = showMore;
player.onpause = () => player.paused && stop();
refresh();
