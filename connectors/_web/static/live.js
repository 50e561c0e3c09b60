// Keep the page up to date from the worker's JSON routes, and say so when it is not.
"use strict";

const POLL_MS = 1000;
const STALE_INTERVALS = 2.5;

let drawn = null;
let latestRefresh = 0;

async function get(route, query = {}) {
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(`${route}: ${response.status}`);
  return response.json();
}

function showStatus(kind, text) {
  Object.assign(byId("status"), { hidden: false, className: kind, textContent: text });
  document.querySelector("main").classList.toggle("stale", kind !== "live");
}

function age(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

async function refresh() {
  const turn = ++latestRefresh;
  const { chains, interval_seconds: interval, waiting_for: waiting } = await get("chains");
  listChains(chains.map((one) => one.chain));
  const one = chains.find(({ chain }) => chain === byId("chain").value);
  if (!one?.has_estimate) {
    drawn = null;
    showMessage(one ? `The last estimate was for ${one.ts}. Waiting for the next.` : "Waiting for the first estimate.");
  } else if (drawn !== `${one.chain} ${one.ts}`) {
    const [record, history] = await Promise.all([get("estimate", { chain: one.chain }), get("history", { chain: one.chain })]);
    if (turn !== latestRefresh) return;
    await showRecord(record, history);
    drawn = `${one.chain} ${record.ts}`;
  }
  if (waiting) showStatus("stale", `Not ready: ${waiting}`);
  else if (!one?.has_estimate) showStatus("closed", "Waiting for quotes");
  else if (one.age_seconds <= STALE_INTERVALS * interval + 3) showStatus("live", "Live");
  else if (one.market_open) showStatus("stale", `Stale: no estimate for ${age(one.age_seconds)}`);
  else showStatus("closed", `Stale for ${age(one.age_seconds)}: the market is closed`);
}

const refreshOrWarn = () => refresh().catch(() => showStatus("stale", "Stale: the worker is not answering"));

async function poll() {
  await refreshOrWarn();
  setTimeout(poll, POLL_MS);
}

byId("chain").addEventListener("change", refreshOrWarn);
poll();
