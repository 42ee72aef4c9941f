"use strict";

const figures = JSON.parse(document.getElementById("figures").textContent);
const config = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const linked = [...document.querySelectorAll(".linked")];
const reset = document.getElementById("reset");
const whole = figures.overview.layout.xaxis.range?.slice();
let shown = JSON.stringify(whole);

// A chart in a closed section has no width, so it is drawn when the section opens.
function draw(chart) {
  if (!chart.data && !chart.closest("details:not([open])")) {
    Plotly.newPlot(chart, figures[chart.id].data, figures[chart.id].layout, config);
  }
}

function drawAll() {
  document.querySelectorAll(".chart").forEach(draw);
}

function zoom(range) {
  if (!whole || JSON.stringify(range) === shown) return;
  shown = JSON.stringify(range);
  reset.hidden = shown === JSON.stringify(whole);
  for (const chart of linked) Plotly.relayout(chart, { "xaxis.range": range.slice() });
}

function choose(number) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  const detail = document.getElementById(`event-${number}`);
  detail.open = true;
  detail.classList.add("chosen");
  drawAll();
  detail.scrollIntoView();
}

drawAll();
for (const chart of linked) {
  chart.on("plotly_relayout", (change) => {
    // "xaxis.range" as a whole comes from zoom() itself, or from a double click.
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoom(chart.layout.xaxis.range);
    else if (change["xaxis.autorange"]) zoom(whole);
  });
  chart.on("plotly_doubleclick", () => zoom(whole));
}
reset.addEventListener("click", () => zoom(whole));
for (const detail of document.querySelectorAll("details")) {
  detail.addEventListener("toggle", drawAll);
}
for (const row of document.querySelectorAll("tr.event")) {
  row.addEventListener("click", () => choose(row.dataset.event));
}
for (const link of document.querySelectorAll("a.zoom")) {
  link.addEventListener("click", () => zoom(JSON.parse(link.dataset.range)));
}
window.addEventListener("beforeprint", () => {
  for (const detail of document.querySelectorAll("details")) detail.open = true;
  drawAll();
  for (const chart of document.querySelectorAll(".chart")) {
    const width = chart.closest(".pair") ? 500 : chart.matches(".linked") ? 1040 : 1000;
    Plotly.relayout(chart, { width });
  }
});
window.addEventListener("afterprint", () => {
  for (const chart of document.querySelectorAll(".chart")) {
    Plotly.relayout(chart, { width: null });
  }
});
