// The trend: a chart for each tag, all over one period. The page's address keeps the view.
// Plotly reads markup in text, so it is given numbers and our own words only.
"use strict";
const FOLLOW_MS = 5000; // between looks for new rows, while the view reaches to the present
const INK = "#1f2933", BLUE = "#0072b2", ORANGE = "#c24f00";
const SPANS = [["1 h", "1h"], ["8 h", "8h"], ["1 day", "1d"], ["7 days", "7d"], ["30 days", "30d"]];
const ROW_SPANS = [["200 rows", "200"], ["2,000 rows", "2000"], ["20,000 rows", "20000"]];
const given = JSON.parse(document.getElementById("trend").dataset.trend);
const part = (name) => document.getElementById(`trend-${name}`);
const isTouch = matchMedia("(pointer: coarse)").matches; // a finger must scroll the page, not zoom
const figures = new Map();
let view = viewInAddress(), shown, loads = 0, timer;

function viewInAddress() {
  const asked = new URLSearchParams(location.search);
  const tags = asked.getAll("tags").flatMap((text) => (given.known.includes(text) ? text : text.split(",")));
  const period = Object.fromEntries([...asked].filter(([key]) => ["from", "to", "last"].includes(key)));
  const { tags: usual, ...opening } = given.view;
  return { tags: tags.length ? tags : usual, period: Object.keys(period).length ? period : opening };
}

// Times are those on the site's clocks. They are handled as if they were UTC, so that the
// browser's own zone never shifts them.
const asNumber = (place) => (given.timed ? Date.parse(`${String(place).replace(" ", "T")}Z`) : Number(place));
const asPlace = (number) => (given.timed ? new Date(number).toISOString().slice(0, 23).replace(".000", "") : Math.max(0, Math.round(number)));
const inWords = (place) => (given.timed ? place.slice(0, 19).replace("T", " ").replace(/:00$/, "") : `row ${place}`);
const figuresOf = (value) => (value == null ? "none" : String(Number(value.toPrecision(5))));
const query = () => new URLSearchParams([...Object.entries(view.period), ...view.tags.map((tag) => ["tags", tag])]);

function show(change) {
  view = { ...view, ...change };
  history.pushState(null, "", `?${query()}`);
  load();
}

const showRange = (from, to) => show({ period: { from: asPlace(from), to: asPlace(to) } });

async function load(isFollowing) {
  const turn = ++loads, began = Date.now();
  clearTimeout(timer);
  part("csv").href = `${given.route}?${query()}&format=csv`;
  for (const box of part("tags").querySelectorAll("input")) box.checked = view.tags.includes(box.value);
  try {
    const answer = await fetch(`${given.route}?${query()}`);
    const text = await answer.text(), trend = JSON.parse(text);
    if (turn !== loads) return;
    if (!answer.ok) part("about").textContent = trend.error;
    else if (isFollowing !== true || (text !== shown?.text && !isPressed)) draw((shown = { ...trend, text }));
  } catch {
    part("about").textContent = "The service gave no trend. These charts are out of date.";
    shown = undefined;
  }
  // A long view is slow to make and hardly changes, so it is looked at less often.
  const pause = Math.max(FOLLOW_MS, 20 * (Date.now() - began));
  if (turn === loads && (!view.period.to || !shown)) timer = setTimeout(load, pause, true);
}

function draw(trend) {
  const names = view.tags.filter((name) => name in trend.tags);
  const period = trend.from == null || trend.to == null ? "" : `${inWords(trend.from)} to ${inWords(trend.to)}${trend.zone ? ` (${trend.zone})` : ""}: `;
  const coarse = trend.summarised ? " Each point shows the least, the mean and the most of many." : "";
  part("about").textContent = period + (trend.rows ? `${trend.rows.toLocaleString("en")} ${trend.rows > 1 ? "rows" : "row"}.${coarse}` : "No rows are kept of this period.");
  for (const key of ["from", "to"]) {
    if (part(key) !== document.activeElement) part(key).value = given.timed ? (trend[key] ?? "").slice(0, 16) : trend[key];
  }
  const wanted = trend.rows ? [...names, null] : []; // null stands for the ratio
  for (const [name, figure] of figures) {
    if (wanted.includes(name)) continue;
    Plotly.purge(figure.lastChild);
    figure.remove();
    figures.delete(name);
  }
  wanted.forEach((name, place) => {
    if (!figures.has(name)) figures.set(name, newFigure());
    const figure = figures.get(name), there = part("charts").children[place];
    if (figure !== there) part("charts").insertBefore(figure, there ?? null);
    drawChart(figure, trend, name === null ? ratioChart(trend) : tagChart(trend.times, name, trend.tags[name]));
  });
}

function newFigure() {
  const figure = element("figure", "");
  figure.append(element("figcaption", ""), element("div", "", { className: "chart", role: "img" }));
  return figure;
}

function drawChart(figure, trend, { title, about, latest, traces, axis, shapes = [] }) {
  const [caption, chart] = figure.children, heading = element("span", ""), isNew = !chart.data;
  heading.append(element("b", title), " ", element("span", about, { className: "muted" }));
  caption.replaceChildren(heading, element("span", latest, { className: "muted" }));
  chart.ariaLabel = `${title}: ${latest}`;
  const shades = trend.events.map((event) => ({
    type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below",
    x0: event.start, x1: event.state === "open" ? trend.times.at(-1) : event.end,
    fillcolor: "#fbe3d0", line: { color: "#fbe3d0", width: 2 },
  }));
  const frame = { gridcolor: "rgba(31, 41, 51, 0.08)", zeroline: false, showline: true, mirror: true, linecolor: "#dde2e8" };
  const layout = {
    margin: { l: 52, r: 8, t: 2, b: 34 }, font: { size: 11, color: "#5f6b7a" }, showlegend: false,
    hovermode: "x unified", dragmode: isTouch ? false : "zoom", shapes: [...shades, ...shapes],
    xaxis: { ...frame, type: given.timed ? "date" : "linear", range: [trend.from, trend.to], hoverformat: given.timed ? "%Y-%m-%d %H:%M:%S" : "d", tickangle: 0, nticks: Math.round(chart.clientWidth / 110) + 1 },
    yaxis: { ...frame, fixedrange: true, nticks: 5, ...axis },
  };
  Plotly.react(chart, traces, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
  if (!isNew) return;
  chart.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) showRange(...chart.layout.xaxis.range.map(asNumber));
  });
}

const hover = (name) => ({ hovertemplate: `${name} %{y:.6~g}<extra></extra>` });
const line = (x, y, color, more) => ({ x, y, mode: "lines", line: { color, width: 1.2 }, ...more });
const unseen = (x, y, name) => line(x, y, "rgba(0, 0, 0, 0)", hover(name));
const dots = (x, y, marker, more = { hoverinfo: "skip" }) => ({ x, y, mode: "markers", marker, ...more });
// A reading between two gaps makes no line.
const lone = (x, y, color) => dots(x, y.map((value, n) => (y[n - 1] == null && y[n + 1] == null ? value : null)), { color, size: 4 });

// One outline for each stretch, so that nothing is filled across a gap.
function area(times, low, high, fillcolor) {
  const x = [], y = [];
  let first = 0;
  for (let n = 0; n <= times.length; n++) {
    if (low[n] != null && high[n] != null) continue;
    if (n > first) {
      x.push(...times.slice(first, n), ...times.slice(first, n).reverse(), null);
      y.push(...high.slice(first, n), ...low.slice(first, n).reverse(), null);
    }
    first = n + 1;
  }
  return { x, y, mode: "none", fill: "toself", fillcolor, hoverinfo: "skip" };
}

function tagChart(times, name, tag) {
  const [least, most] = [tag.least ?? tag.measured, tag.most ?? tag.measured];
  const traces = [area(times, tag.low, tag.high, "rgba(86, 180, 233, 0.3)"), unseen(times, tag.low, "band from"), unseen(times, tag.high, "band to")];
  traces.push(line(times, tag.expected, BLUE, hover("expected")));
  if (tag.least) traces.push(area(times, least, most, "rgba(31, 41, 51, 0.3)"), unseen(times, least, "least"), unseen(times, most, "most"));
  if (tag.sampled) traces.push(dots(times, tag.measured, { color: INK, size: 6 }, hover("lab")));
  else traces.push(line(times, tag.measured, INK, hover(tag.least ? "mean" : "measured")), lone(times, tag.measured, INK));
  let axis = { autorange: true }, wild = 0;
  if (tag.range && !part("wild").checked) {
    const [low, high] = tag.range, room = 0.08 * (high - low || Math.abs(high) || 1);
    const above = most.map((value) => (value != null && value > high ? high + room / 2 : null));
    const below = least.map((value) => (value != null && value < low ? low - room / 2 : null));
    traces.push(dots(times, above, { color: ORANGE, symbol: "triangle-up", size: 9 }), dots(times, below, { color: ORANGE, symbol: "triangle-down", size: 9 }));
    wild = [...above, ...below].filter((value) => value != null).length;
    axis = { range: [low - room, high + room] };
  }
  const expected = tag.expected.at(-1) == null ? "" : `, expected ${figuresOf(tag.expected.at(-1))}`;
  const last = tag.least || tag.sampled ? "" : `last ${figuresOf(tag.measured.at(-1))}${expected}`;
  const latest = [wild ? `${wild} off the scale` : "", last].filter(Boolean).join("; ");
  return { title: name, about: [tag.description, tag.unit].filter(Boolean).join(", "), latest, traces, axis };
}

function ratioChart({ times, ratio, summarised }) {
  const highest = Math.max(3, ...ratio.filter((value) => value != null));
  const limit = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: ORANGE, width: 1, dash: "dash" } };
  return {
    title: "How unusual", about: "in alarm above 1", latest: summarised ? "" : `last ${figuresOf(ratio.at(-1))}`,
    traces: [line(times, ratio, INK, hover(summarised ? "most" : "ratio")), lone(times, ratio, INK)],
    axis: { type: "log", range: [-1.3, Math.log10(Math.min(highest, 1e4)) + 0.1], dtick: 1 }, shapes: [limit],
  };
}

const spans = (given.timed ? SPANS : ROW_SPANS).map(([text, last]) => [text, { last }]);
for (const [text, period] of [...given.named, ...spans, ["All that is kept", { from: "" }]]) {
  part("periods").append(element("button", text, { className: "small", onclick: () => show({ period }) }));
}
for (const name of given.known) {
  const label = element("label", "", { className: "check" });
  label.append(element("input", "", { type: "checkbox", value: name }), " ", name);
  part("tags").append(label);
}
part("tags").onchange = ({ target }) => {
  const others = view.tags.filter((name) => name !== target.value);
  if (target.checked || others.length) show({ tags: target.checked ? [target.value, ...others] : others });
  else target.checked = true; // a trend has at least one tag
};
part("from").onchange = part("to").onchange = () => {
  const [from, to] = [part("from").value, part("to").value];
  if (asNumber(from) < asNumber(to)) show({ period: { from, to } });
};
part("wild").onchange = () => shown && draw(shown);
document.getElementById("trend").addEventListener("click", ({ target: { dataset } }) => {
  if (!(dataset.move || dataset.zoom) || shown?.from == null || shown.to == null) return;
  const [from, to] = [asNumber(shown.from), asNumber(shown.to)];
  const middle = (from + to) / 2 + (to - from) * (dataset.move ?? 0), half = Math.max(1, ((to - from) / 2) * (dataset.zoom ?? 1));
  showRange(middle - half, middle + half);
});
addEventListener("popstate", () => load((view = viewInAddress())));
addEventListener("changed", load);
load();
