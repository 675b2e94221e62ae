// Draws the network and the charts in SVG. A user's text is only ever set as text, never as markup.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const FLIGHT_MILLISECONDS = 600; // how long a message is seen to travel, whatever its true delay
const MOST_IN_FLIGHT = 200;
const NAME_INSIDE = 3; // a longer name stands below its player's circle
const NAME_LENGTH = 14;
const GLYPHS = { heard: "●", false: "◆", lost: "✕" };

export const colour = (number) => COLOURS[number % COLOURS.length];
const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
const short = (text) => ([...text].length > NAME_LENGTH ? [...text].slice(0, NAME_LENGTH - 1).join("") + "…" : text);

export function figure(value, digits = 4) {
  if (value === null || !Number.isFinite(value)) return "?";
  const size = Math.abs(value);
  const isPlain = size === 0 || (size >= 1e-3 && size < 1e6);
  const rounded = Number(value.toPrecision(digits));
  return (isPlain ? String(rounded) : rounded.toExponential()).replace(/^-/, "−");
}

function add(parent, tag, attributes = {}, text = undefined) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (text !== undefined) made.textContent = text;
  parent.append(made);
  return made;
}

// The digraph. An edge bends to its right, so that the two directions of a link do not overlap.
export class Network {
  constructor(svg, choose) {
    Object.assign(this, { svg, choose, flights: [], drawn: "" });
    this.layers = Object.fromEntries(["edges", "players", "messages"].map((name) => [name, add(svg, "g")]));
  }

  curve(from, to) {
    const [[x0, y0], [x1, y1]] = [this.places[from], this.places[to]];
    const length = Math.hypot(x1 - x0, y1 - y0) || 1;
    const [cx, cy] = [(x0 + x1) / 2 - 0.09 * (y1 - y0), (y0 + y1) / 2 + 0.09 * (x1 - x0)];
    const gap = Math.min(0.45, (this.radius * 1.15) / length);
    return (share) => {
      const s = gap + share * (1 - 2 * gap);
      return [(1 - s) ** 2 * x0 + 2 * s * (1 - s) * cx + s * s * x1, (1 - s) ** 2 * y0 + 2 * s * (1 - s) * cy + s * s * y1];
    };
  }

  draw(run, moment) {
    const { width, height } = this.svg.getBoundingClientRect();
    const state = JSON.stringify([width, height, run.players, run.chosen, moment.edges, moment.ailments]);
    if (state !== this.drawn) {
      this.drawn = state;
      this.radius = rem() * (run.players.length > 12 ? 0.85 : 1.4);
      const margin = this.radius + 2.2 * rem();
      this.places = run.places.map(([x, y]) => [width / 2 + x * (width / 2 - margin), height / 2 + y * (height / 2 - margin)]);
      this.drawEdges(moment.edges);
      this.drawPlayers(run, moment.ailments);
    }
    this.values.forEach((label, player) => {
      const own = moment.actions.filter((_, line) => run.lines[line][0] === player);
      label.textContent = own.length === 1 && run.lines.some(([p, name]) => p === player && name === run.players[p]) ? figure(own[0]) : "";
    });
  }

  drawEdges(edges) {
    this.layers.edges.replaceChildren();
    for (const [from, to, isCut] of edges) {
      const group = add(this.layers.edges, "g", { class: isCut ? "link cut" : "link", "data-ends": `${from} ${to}` });
      const at = this.curve(from, to);
      add(group, "polyline", { class: "edge", points: [0, 1, 2, 3, 4, 5, 6, 7, 8].map((k) => at(k / 8)).join(" ") });
      const [[x, y], [bx, by]] = [at(1), at(0.95)];
      const size = 0.5 * rem();
      const turn = (Math.atan2(y - by, x - bx) * 180) / Math.PI;
      add(group, "path", { class: "arrow", d: `M1 0L${-size} ${size / 2.4}V${-size / 2.4}Z`, transform: `translate(${x} ${y}) rotate(${turn})` });
    }
  }

  drawPlayers(run, ailments) {
    const focused = document.activeElement?.dataset?.name;
    this.layers.players.replaceChildren();
    this.values = run.players.map((name, player) => {
      const what = ailments[player];
      const classes = ["player", player === run.chosen && "chosen", what.includes("lying") && "lying", what.some((each) => each !== "lying") && "down"];
      const group = add(this.layers.players, "g", {
        class: classes.filter(Boolean).join(" "), transform: `translate(${this.places[player]})`, tabindex: 0, role: "button", "data-name": name,
      });
      const isInside = [...name].length <= NAME_INSIDE;
      add(group, "title", {}, name);
      add(group, "circle", { r: this.radius, stroke: colour(player) });
      add(group, "text", { class: "label", y: isInside ? 0.33 * rem() : this.radius + 1.1 * rem() }, short(name));
      add(group, "text", { class: "ailment", y: -this.radius - 0.45 * rem() }, what.join(", "));
      group.addEventListener("click", () => this.choose(name));
      group.addEventListener("keydown", (event) => event.key === "Enter" && this.choose(name));
      if (name === focused) group.focus();
      return add(group, "text", { class: "value", y: this.radius + (isInside ? 1.05 : 2.05) * rem() });
    });
  }

  // Send these messages on their way. Those of a single step stop short of their ends, and stay.
  send(messages, stay) {
    if (stay || this.flights.some((flight) => flight.stay)) this.clear();
    const now = performance.now();
    for (const [number, [from, to, fate]] of messages.entries()) {
      if (this.flights.length >= MOST_IN_FLIGHT) break;
      const kind = fate.split(" ")[0];
      const mark = add(this.layers.messages, "text", { class: `message ${kind}`, visibility: "hidden" }, GLYPHS[kind]);
      const start = now + (stay ? 0 : (number / messages.length) * 150);
      this.flights.push({ mark, from, to, start, stay, reach: kind === "lost" ? 0.5 : stay ? 0.75 : 1 });
    }
  }

  clear() {
    this.flights = [];
    this.layers.messages.replaceChildren();
  }

  animate(now) {
    this.flights = this.flights.filter(({ mark, from, to, start, stay, reach }) => {
      const share = Math.max(0, now - start) / FLIGHT_MILLISECONDS;
      if (share > 1 && !stay) return mark.remove(), false;
      const [x, y] = this.curve(from, to)(Math.min(share, reach));
      mark.setAttribute("transform", `translate(${x} ${y})`);
      mark.setAttribute("visibility", "visible");
      return true;
    });
  }
}

function ticks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.min(most + 1, Math.floor(high / step) - first + 1) }, (_, k) => (first + k) * step);
}

// A chart against time. Each line has `points` of [t, y], a `colour`, and may be `dashed` or have a `label`.
// The dashed ones, which are targets and rates, do not stretch a logarithmic axis.
export class Chart {
  constructor(svg, isLog) {
    Object.assign(this, { svg, isLog });
  }

  draw(lines, end, faults, emptyWords) {
    const { svg, isLog } = this;
    const { width, height } = svg.getBoundingClientRect();
    svg.replaceChildren();
    this.cursor = null;
    const scaled = (y) => (y === null || (isLog && y <= 0) ? NaN : isLog ? Math.log10(y) : y);
    const heights = lines.filter((line) => !(isLog && line.dashed)).flatMap((line) => line.points.map(([, y]) => scaled(y))).filter(Number.isFinite);
    if (!heights.length) return add(svg, "text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, emptyWords);
    let [low, high] = [heights.reduce((a, b) => Math.min(a, b)), heights.reduce((a, b) => Math.max(a, b))];
    const pad = (high - low) * 0.05 || Math.abs(high) * 0.05 || 1;
    [low, high] = isLog ? [Math.floor(low - 1e-9), Math.ceil(high + 1e-9)] : [low - pad, high + pad];
    const [left, right, top, bottom] = [3.4 * rem(), width - 3 * rem(), 0.5 * rem(), height - 2.3 * rem()];
    this.x = (t) => left + (Math.min(t, end) / (end || 1)) * (right - left);
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    for (const { at, until } of faults) {
      add(svg, "rect", { class: "band", x: this.x(at), y: top, width: Math.max(1, this.x(until ?? end) - this.x(at)), height: Math.max(0, bottom - top) });
    }
    for (const tick of ticks(low, high, 5).filter((each) => !isLog || Number.isInteger(each))) {
      add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
      add(svg, "text", { x: left - 5, y: y(tick), "text-anchor": "end", "dominant-baseline": "central" }, isLog ? (tick ? `1e${tick}` : "1") : figure(tick));
    }
    for (const tick of ticks(0, end || 1, 6)) add(svg, "text", { x: this.x(tick), y: bottom + rem(), "text-anchor": "middle" }, figure(tick));
    add(svg, "text", { x: (left + right) / 2, y: height - 0.3 * rem(), "text-anchor": "middle" }, "emulated seconds");
    const taken = [];
    for (const line of lines) {
      const points = line.points.map(([t, value]) => [this.x(t), y(scaled(value))]).filter(([, py]) => py <= bottom + 0.5 && py >= top - 0.5);
      add(svg, "polyline", { class: line.dashed ? "target" : "curve", stroke: line.colour, points: points.join(" ") });
      const last = points.at(-1);
      if (line.label !== undefined && last && taken.every((other) => Math.abs(other - last[1]) > 0.75 * rem())) {
        taken.push(last[1]);
        add(svg, "text", { x: right + 5, y: last[1], "dominant-baseline": "central" }, short(line.label)).style.fill = line.colour;
      }
    }
    this.cursor = add(svg, "line", { class: "cursor", y1: top, y2: bottom });
  }

  point(t) {
    for (const end of ["x1", "x2"]) this.cursor?.setAttribute(end, this.x(t));
  }
}
