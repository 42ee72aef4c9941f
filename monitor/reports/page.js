"use strict";

const figures = JSON.parse(document.getElementById("figures").textContent);
const config = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const all = (selector) => [...document.querySelectorAll(selector)];
const drawn = (selector) => all(selector).filter((chart) => chart.data);
const reset = document.getElementById("reset");
const whole = figures.overview.layout.xaxis.range?.slice();
const phone = matchMedia("screen and (max-width: 700px)");
let shown = whole;
let printing = false;

// On a phone the margins would take half of the width, and a drag must scroll the page.
function narrowed(chart, { data, layout }) {
  layout.dragmode = false;
  if (layout.xaxis?.type === "date") Object.assign(layout.xaxis, { nticks: 4, tickangle: 0 });
  const entries = data.filter((trace) => trace.name && trace.showlegend !== false).length;
  const linked = chart.matches(".linked");
  if (!linked && chart.closest(".card")) Object.assign(layout.margin, { l: 52, r: 4, t: 50 });
  if (layout.showlegend && layout.legend?.orientation === "h" && (!linked || entries > 2)) {
    // The legend wraps to two entries a line, and must neither scroll nor flatten the plot.
    Object.assign(layout.legend, { x: 0, xref: "container", yref: "container", y: 1, yanchor: "top", maxheight: 0.9, font: { size: 10 } });
    layout.height += 12 * entries;
    if (linked) layout.margin.t += 12 * entries;
  }
  if (!linked) return;
  Object.assign(layout.margin, { l: 56, r: 14 });
  if (chart.matches(".lanes")) {
    layout.margin.l = 14;
    layout.yaxis.showticklabels = false;
    const above = { xref: "paper", x: 0, xanchor: "left", yanchor: "bottom", yshift: 2, showarrow: false, font: { size: 10 } };
    layout.annotations = [...layout.annotations ?? [], ...layout.yaxis.ticktext.map((text, y) => ({ ...above, text, y }))];
  }
  for (const note of layout.annotations ?? []) {
    if (note.xref === "paper" && note.x === 1) Object.assign(note, { xanchor: "right", bgcolor: "#ffffffb0" });
  }
  if (data[0]?.type === "heatmap") {
    data[0].showscale = false;
    Object.assign(layout.yaxis, { ticklabelposition: "inside", ticks: "" });
    layout.yaxis.tickfont.shadow = "auto";
  }
}

// Each drawing starts from a copy, since Plotly writes its zoom and its sizes into what it is given.
function draw(chart) {
  const figure = structuredClone(figures[chart.id]);
  const linked = chart.matches(".linked");
  const first = !chart.data;
  if (printing) figure.layout.width = chart.closest(".pair") ? 500 : linked ? 1040 : 970;
  else if (phone.matches) narrowed(chart, figure);
  if (linked && whole) figure.layout.xaxis.range = shown.slice();
  Plotly.react(chart, figure.data, figure.layout, config);
  if (linked && first) link(chart);
}

// A chart in a closed section has no width, so it is drawn when the section opens.
function drawOpened() {
  all(".chart").filter((chart) => !chart.data && !chart.closest("details:not([open])")).forEach(draw);
}

function redraw() {
  drawn(".chart").forEach(draw);
  drawOpened();
}

function link(chart) {
  chart.on("plotly_relayout", (change) => {
    // "xaxis.range" as a whole comes from zoom() itself, or from a reset.
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoom(chart.layout.xaxis.range);
    else if (change["xaxis.autorange"]) zoom(whole);
  });
  chart.on("plotly_doubleclick", () => setTimeout(zoom, 0, whole));
}

function zoom(range) {
  if (!whole) return;
  const same = (other) => JSON.stringify(other) === JSON.stringify(range);
  shown = range.slice();
  reset.hidden = same(whole);
  for (const chart of drawn(".linked")) {
    if (!same(chart.layout.xaxis.range)) Plotly.relayout(chart, { "xaxis.range": shown.slice() });
  }
}

function choose(number) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  const card = document.getElementById(`event-${number}`);
  for (let open = card; open; open = open.parentElement.closest("details")) open.open = true;
  card.classList.add("chosen");
  drawOpened();
  card.scrollIntoView();
}

function followLink() {
  const number = location.hash.match(/^#event-(\d+)$/)?.[1];
  if (number && document.getElementById(`event-${number}`)) choose(number);
}

// A line would otherwise break at a date's hyphens.
function keepDatesWhole(element) {
  for (const node of [...element.childNodes].filter((each) => each.nodeType === Node.TEXT_NODE)) {
    const parts = node.data.split(/(\d{4}-\d\d-\d\d)/);
    const day = (textContent) => Object.assign(document.createElement("span"), { className: "day", textContent });
    if (parts.length > 1) node.replaceWith(...parts.map((text, place) => (place % 2 ? day(text) : text)));
  }
}

all("h2, p, td, summary").forEach(keepDatesWhole);
drawOpened();
followLink();
window.addEventListener("hashchange", followLink);
reset.addEventListener("click", () => zoom(whole));
phone.addEventListener("change", () => printing || redraw());
for (const section of all("details")) section.addEventListener("toggle", drawOpened);
for (const each of all("[data-event]")) each.addEventListener("click", () => choose(each.dataset.event));
for (const each of all("a.zoom")) each.addEventListener("click", () => zoom(JSON.parse(each.dataset.range)));

// Paper cannot be unfolded, so all is opened but the further charts that the reader left folded.
let openedForPrint = [];
window.addEventListener("beforeprint", () => {
  openedForPrint = all("details:not([open], .folded)");
  for (const section of openedForPrint) section.open = true;
  printing = true;
  redraw();
});
window.addEventListener("afterprint", () => {
  printing = false;
  redraw();
  for (const section of openedForPrint) section.open = false;
});
