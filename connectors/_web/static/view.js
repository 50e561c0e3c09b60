// Show one record. Whatever comes from a record reaches the page through textContent, so it stays text.
"use strict";

const byId = (id) => document.getElementById(id);
const ABOUT = JSON.parse(byId("about").textContent);
const NEW_YORK_TIME = new Intl.DateTimeFormat("en-GB", { timeZone: "America/New_York", hour: "2-digit", minute: "2-digit" });

let shown = null;

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function price(value, scale = value) {
  const digits = Math.abs(scale) >= 1 || !scale ? 2 : 2 - Math.floor(Math.log10(Math.abs(scale)));
  return value == null ? "–" : value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

const percent = (value, digits = 1) => (value == null ? "–" : `${(100 * value).toFixed(digits)}%`);
const shortPercent = (key) => `${+(100 * Math.abs(key)).toPrecision(6)}%`;

function listChains(keys) {
  const select = byId("chain");
  if (keys.join("\n") === [...select.options].map((option) => option.value).join("\n")) return;
  const wanted = select.value || new URLSearchParams(location.hash.slice(1)).get("chain");
  select.replaceChildren(...keys.map((key) => new Option(key.replace("|", " "), key, false, key === wanted)));
}

function showMessage(text) {
  shown = null;
  byId("empty").textContent = text;
  byId("when").textContent = "";
  byId("empty").hidden = false;
  document.querySelector("main").hidden = true;
}

async function showRecord(record, history) {
  const sameChain = shown?.root === record.root && shown?.expiry === record.expiry;
  if (!sameChain) byId("strike").value = "";
  shown = record;
  byId("empty").hidden = true;
  document.querySelector("main").hidden = false;
  document.title = `${record.root} ${record.expiry} · superhedge`;
  const local = NEW_YORK_TIME.format(new Date(record.ts));
  byId("when").textContent = `${record.ts.slice(0, 10)} ${record.ts.slice(11, 19)} UTC · ${local} New York`;
  showFigures(record);
  showFlags(record);
  const charts = { density: densityChart, fan: fanChart, cdf: cdfChart, smile: smileChart, quotes: quotesChart, spreads: spreadsChart };
  await Promise.all([...Object.entries(charts).map(([id, make]) => draw(id, make(record, history))), showHedge()]);
  document.body.dataset.ts = record.ts;
}

function showFigures(record) {
  const block = bestBlock(record), share = record.inefficient_share.all;
  const figures = [
    ["Spot", price(record.spot)],
    ["Forward", price(block?.forward)],
    ["ATM volatility", percent(block?.atm_volatility)],
    ...Object.entries(block?.var ?? {}).map(([level, loss]) => [`VaR ${shortPercent(level)}`, price(loss, block.forward)]),
    ...Object.entries(block?.moves ?? {}).map(([move, p]) => [`${move < 0 ? "Fall" : "Rise"} of ${shortPercent(move)}+`, percent(p, 2)]),
    ["Efficient asks", percent(share == null ? null : 1 - share, 0)],
    ["Inside spread", percent(record.two_sided?.inside_spread, 0)],
  ];
  byId("figures").replaceChildren(...figures.map(([name, value]) => element("div", element("dt", name), element("dd", value))));
}

function showFlags(record) {
  const items = record.flags.map((flag) => element("li", element("code", flag), ABOUT.flags[flag] ?? ""));
  const clear = Object.assign(element("li", "No flags: nothing is known to weaken this estimate."), { className: "clear" });
  byId("flags").replaceChildren(...(items.length ? items : [clear]));
}

function showHedge() {
  if (!shown?.superhedge) {
    byId("cost").textContent = "This snapshot has no superhedging estimate.";
    byId("portfolio").replaceChildren();
    return draw("hedge", { traces: [], layout: {} });
  }
  const input = byId("strike"), atTheMoney = shown.superhedge.weights[0].strike;
  input.placeholder = atTheMoney;
  const strike = input.valueAsNumber > 0 ? input.valueAsNumber : atTheMoney;
  const hedge = superhedge(shown, strike, ABOUT.kernels);
  const money = (value) => price(value, shown.superhedge.forward / 10);
  const cost = hedge.legs.reduce((sum, leg) => sum + leg.weight * leg.ask, 0);
  byId("cost").textContent = `These calls cost ${money(cost)} and pay at least the smoothed call at ${strike}.`;
  const cells = (leg) => [leg.strike || "underlying", leg.weight.toFixed(4), money(leg.ask), money(leg.weight * leg.ask)];
  const largestFirst = hedge.legs.toSorted((a, b) => b.weight - a.weight);
  byId("portfolio").replaceChildren(...largestFirst.map((leg) => element("tr", ...cells(leg).map((cell) => element("td", cell)))));
  return draw("hedge", hedgeChart(shown, strike, hedge));
}

function draw(id, { traces, layout }) {
  const style = getComputedStyle(document.body);
  const axis = { gridcolor: style.getPropertyValue("--line"), zeroline: false, automargin: true, ticklabelstandoff: 4, separatethousands: true };
  const note = { text: "No estimate", showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 };
  const whole = {
    ...layout,
    xaxis: { ...axis, exponentformat: "none", visible: traces.length > 0, ...layout.xaxis },
    yaxis: { ...axis, exponentformat: "none", visible: traces.length > 0, ...layout.yaxis },
    annotations: traces.length ? [] : [note],
    margin: { l: 48, r: 8, t: 8, b: 28 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemwidth: 30, font: { size: 11 } },
    font: { family: style.fontFamily, size: 12, color: style.getPropertyValue("--muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must scroll the page
    uirevision: `${shown?.root}|${shown?.expiry}`, // a zoom lasts until the chain changes
  };
  return Plotly.react(id, traces, whole, { displayModeBar: false, responsive: true });
}

byId("strike").addEventListener("input", showHedge);
byId("chain").addEventListener("change", () => location.replace(`#${new URLSearchParams({ chain: byId("chain").value })}`));
