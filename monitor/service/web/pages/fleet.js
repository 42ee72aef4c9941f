// Fetches a fleet's charts, now and then. `showFleet` is that of the fleet's report.
"use strict";
const CHARTS_MS = 15000; // they read the rows of every asset, so they come less often than the page
const charts = document.getElementById("charts");
let period = "";
let turn = 0;

async function drawFleet() {
  const [about, map] = ["about", "map"].map((name) => document.getElementById(name));
  const [mine, began] = [++turn, Date.now()];
  try {
    const answer = await fetch(`${charts.dataset.route}?last=${period}`);
    const views = await answer.json();
    if (mine !== turn) return;
    if (!answer.ok) throw new Error(views.error);
    if (!views) about.textContent = "No row has come yet.";
    else {
      const { data, layout } = views.map;
      about.textContent = `${views.period}. Each cell is an asset's mean distance from normal over ${views.step}, in times its limit. From orange on, it is beyond that limit. White is without scored rows.`;
      if (views.mapped < views.assets) about.append(` The ${views.mapped} assets in most need of attention are shown.`);
      if (innerWidth < 700) Object.assign(layout, { dragmode: false, margin: { ...layout.margin, l: 96, r: 44 } });
      layout.uirevision = period; // a zoom stays until another period is chosen
      await Plotly.react(map, data, layout, { responsive: true, displaylogo: false, displayModeBar: false });
      showFleet(map, views.against);
    }
  } catch (error) {
    about.textContent = `The charts are out of date. ${error.message}`;
  }
  setTimeout(() => mine === turn && drawFleet(), Math.max(CHARTS_MS, 20 * (Date.now() - began)));
}

for (const button of charts.querySelectorAll("[data-last]")) {
  button.addEventListener("click", () => {
    period = button.dataset.last;
    for (const each of charts.querySelectorAll("[data-last]")) each.classList.toggle("main", each === button);
    drawFleet();
  });
}
drawFleet();
