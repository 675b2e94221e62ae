// The page of `nashnet watch`. It asks /run for the run as a whole, and /at for the event that is shown.
import { Chart, Network, colour, figure } from "./drawing.js";

const SPEEDS = [1, 3, 10, 30, 100, 300, 1e3, 1e4, 1e5]; // events in a second
const USUAL_SPEED = 2;
const TICK_MILLISECONDS = 100; // between two events that are asked for, while playing
const POLL_MILLISECONDS = 600; // between two looks at the run as a whole
const SLIDER_STEPS = 1000;
const MESSAGES_IN_WORDS = 6;
const JUMP = 10; // events, for an arrow key with Shift

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const network = new Network(byId("graph"), choose);
const charts = [new Chart(byId("actions"), false), new Chart(byId("disagreement"), true)];

let run = null; // the last answer of /run
let moment = null; // the last answer of /at
let mode = "paused"; // or "playing", or "following" the end of a run that is going on
let player = null; // the chosen player's name
let wanted = null; // the event {k} or the time {t} to go to next
let due = 0; // how many events playing has come to owe
let runText = "";

async function ask(path, query) {
  const given = Object.entries({ ...query, player }).filter(([, value]) => value !== null && value !== undefined);
  const response = await fetch(`${path}?${new URLSearchParams(given)}`);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function make(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function setMode(next) {
  [mode, due] = [next, 0];
  byId("play").textContent = mode === "paused" ? "Play" : "Pause";
  document.body.dataset.mode = mode;
}

const isGoing = () => run.state === "live";

function go(place) {
  setMode("paused");
  wanted = place;
}

const step = (events) => go({ k: Math.min(run.events, Math.max(0, (wanted?.k ?? moment?.k ?? 0) + events)) });

function toggle() {
  if (mode !== "paused") return go({ k: moment?.k ?? 0 });
  if (moment?.k >= run.events && !isGoing()) wanted = { k: 0 };
  setMode("playing");
}

function toEnd() {
  go({});
  if (isGoing()) setMode("following");
}

function changeSpeed(by) {
  const speed = byId("speed");
  speed.selectedIndex = Math.min(SPEEDS.length - 1, Math.max(0, speed.selectedIndex + by));
}

function choose(name) {
  player = name;
  lookedAt = -Infinity;
}

function drawCharts() {
  const lines = run.lines.map(([owner, label], line) => ({ label, colour: colour(owner), points: run.curve.map(([, t, x]) => [t, x[line]]) }));
  const targets = (run.equilibria ?? []).map((x, line) => ({ dashed: true, colour: lines[line].colour, points: [[0, x], [run.time, x]] }));
  charts[0].draw([...targets, ...lines], run.time, run.faults, "No actions yet.");
  const { gamma } = run.lemma;
  // The rate is drawn from the largest disagreement, as a run may well begin with none.
  const [, peak, since] = run.disagreement.reduce((best, point) => (point[1] > best[1] ? point : best));
  const rate = gamma === null ? [] : run.disagreement.filter(([, , k]) => k >= since).map(([t, , k]) => [t, peak * gamma ** (k - since)]);
  const curves = [{ dashed: true, colour: "#D55E00", points: rate }, { colour: "#0072B2", points: run.disagreement }];
  charts[1].draw(curves, run.time, run.faults, "There are no estimates to compare.");
  byId("marked").textContent = run.equilibria ? "and, dashed, the equilibrium" : "";
  byId("rate").textContent = gamma === null ? "of the estimates" : `and, dashed, the rate ${figure(gamma, gamma > 0.999 ? 8 : 4)}`;
  const behind = run.rebuilt + 1 < run.events && run.has_history ? ` The replay has come to event ${count(run.rebuilt)}.` : "";
  byId("lemma").textContent = run.lemma.words + behind;
}

function drawFaults() {
  const share = (t) => (100 * Math.min(t, run.time)) / (run.time || 1);
  byId("faults").replaceChildren(...run.faults.map(({ kind, at, until, words }) => {
    const mark = make("button", "", kind);
    mark.title = mark.ariaLabel = `${words}, from ${figure(at)} s${until === null ? "" : ` to ${figure(until)} s`}`;
    Object.assign(mark.style, { left: `${share(at)}%`, width: `${share(until ?? run.time) - share(at)}%` });
    mark.addEventListener("click", () => go({ t: (at + Math.min(until ?? run.time, run.time)) / 2 }));
    return mark;
  }));
}

function showRun(next) {
  const text = JSON.stringify(next);
  if (text === runText) return;
  const [before, isNew] = [run, next.id !== run?.id];
  [run, runText] = [next, text];
  document.body.className = run.state;
  byId("status").textContent = run.status;
  if (run.state === "waiting") return void (moment = null);
  if (isNew) {
    moment = null;
    go(run.state === "live" || run.state === "silent" || !run.has_history ? {} : { k: 0 });
    if (run.has_history) setMode(run.state === "live" ? "following" : run.state === "silent" ? "paused" : "playing");
  }
  if (isNew || before.players.join("\n") !== run.players.join("\n")) network.clear();
  wanted ??= mode === "following" ? {} : { k: moment.k, again: true };
  document.title = `${run.name} · nashnet`;
  byId("name").textContent = run.name;
  byId("about").textContent = run.about;
  byId("part").textContent = run.is_part ? `around ${run.players[run.chosen]}` : "";
  byId("finder").hidden = !run.is_part;
  byId("holder").textContent = run.players[run.chosen];
  byId("end").textContent = isGoing() ? "Live" : "End";
  for (const id of ["back", "play", "forward", "speed"]) byId(id).disabled = !run.has_history;
  byId("remarks").replaceChildren(...run.remarks.map((remark) => make("li", remark)));
  drawCharts();
  for (const chart of charts) chart.point(moment?.t ?? 0);
  drawFaults();
}

function showTables() {
  byId("estimates").tBodies[0].replaceChildren(...moment.estimates.rows.map(([label, estimate, truth]) => {
    const row = document.createElement("tr");
    row.append(...[label, figure(estimate, 5), figure(truth, 5), figure(estimate - truth, 2)].map((text) => make("td", text)));
    return row;
  }));
  byId("estimates").hidden = !moment.estimates.rows.length;
  byId("estimate-words").textContent = moment.estimates.words;
  byId("judged").textContent = moment.judged === null ? "have no events to judge yet" : `at event ${count(moment.judged)}`;
  byId("verdicts").replaceChildren(...moment.verdicts.flatMap(([name, verdict, words]) => {
    const term = make("dt", `${name} `);
    term.append(make("strong", verdict, verdict));
    return [term, make("dd", words)];
  }));
}

function showMoment(next, isRepeat) {
  const isSame = isRepeat && next.k === moment?.k;
  moment = next;
  network.draw(run, moment);
  if (!isSame) {
    network.send(moment.messages, mode === "paused");
    const said = moment.messages.slice(-MESSAGES_IN_WORDS).map(([from, to, fate]) => `${run.players[from]} → ${run.players[to]} ${fate}`);
    byId("traffic").textContent = said.join(", ");
  }
  for (const chart of charts) chart.point(moment.t);
  if (wanted?.t === undefined) byId("slider").value = (SLIDER_STEPS * moment.t) / (run.time || 1);
  byId("position").textContent = `event ${count(moment.k)} of ${count(Math.max(run.events, moment.k))}, at ${figure(moment.t)} s`;
  showTables();
}

// The next place to show, if any. Requests go one at a time, so that no answer overtakes another.
function nextPlace(seconds) {
  const place = wanted;
  wanted = null;
  if (place && !(place.again && mode === "playing")) return place;
  if (mode === "following") return { since: moment?.k, again: true };
  if (mode !== "playing" || !moment) return null;
  if (moment.k >= run.events) return setMode(isGoing() ? "following" : "paused"), place;
  due += seconds * SPEEDS[byId("speed").selectedIndex];
  const events = Math.floor(due);
  due -= events;
  return events ? { k: moment.k + events, since: moment.k } : place;
}

let lookedAt = -Infinity;
async function loop(before = performance.now()) {
  const now = performance.now();
  try {
    if (now - lookedAt > POLL_MILLISECONDS) {
      lookedAt = now;
      showRun(await ask("run", {}));
    }
    const place = run.state === "waiting" ? null : nextPlace(Math.min(now - before, 1000) / 1000);
    if (place) {
      const [asked, { again, ...query }] = [player, place];
      const next = await ask("at", query);
      if (asked === player && next.edges && next.ailments.length === run.players.length) showMoment(next, again);
      else [wanted, lookedAt] = [wanted ?? place, -Infinity];
      if (mode === "following" && !isGoing() && run.state !== "silent" && moment?.k >= run.events) setMode("paused");
    }
  } catch (error) {
    if (!(error instanceof TypeError && /fetch|network|load/i.test(error.message))) console.error(error);
    document.body.classList.add("gone");
    byId("status").textContent = "nashnet watch does not answer. Start it again, and this page will go on.";
    runText = "";
  }
  setTimeout(loop, Math.max(0, TICK_MILLISECONDS - (performance.now() - now)), now);
}

const KEYS = {
  " ": toggle,
  ArrowLeft: (event) => step(event.shiftKey ? -JUMP : -1),
  ArrowRight: (event) => step(event.shiftKey ? JUMP : 1),
  Home: () => go({ k: 0 }),
  End: toEnd,
  "+": () => changeSpeed(1),
  "=": () => changeSpeed(1),
  "-": () => changeSpeed(-1),
};

document.addEventListener("keydown", (event) => {
  const isTyping = event.target.id === "find" || event.ctrlKey || event.metaKey || event.altKey;
  if (isTyping || !run?.has_history || !Object.hasOwn(KEYS, event.key)) return;
  event.preventDefault();
  KEYS[event.key](event);
});
// Some browsers click a button when the space bar comes up, which would undo its work above.
document.addEventListener("keyup", (event) => event.key === " " && event.target.id !== "find" && event.preventDefault());
byId("speed").append(...SPEEDS.map((speed) => new Option(`${count(speed)} event${speed > 1 ? "s" : ""} a second`)));
byId("speed").selectedIndex = USUAL_SPEED;
byId("play").addEventListener("click", toggle);
byId("back").addEventListener("click", () => step(-1));
byId("forward").addEventListener("click", () => step(1));
byId("end").addEventListener("click", toEnd);
byId("slider").addEventListener("input", (event) => go({ t: (event.target.value / SLIDER_STEPS) * run.time }));
byId("finder").addEventListener("submit", (event) => {
  event.preventDefault();
  choose(byId("find").value.trim());
});
addEventListener("resize", () => ([runText, lookedAt] = ["", -Infinity]));
requestAnimationFrame(function animate(now) {
  network.animate(now);
  requestAnimationFrame(animate);
});
loop();
