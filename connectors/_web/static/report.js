// Step through the snapshots that are packed into this file.
"use strict";

const DAY = new Map(JSON.parse(byId("day").textContent).map(({ chain, points }) => [chain, points]));
const PLAY_MS = 150;

let frames = [];
let drawing = false;
let player = null;

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

/** Draw the slider's snapshot. Positions that it passes while one is being drawn are skipped. */
async function showFrame() {
  if (drawing) return;
  drawing = true;
  try {
    for (let done = null; done !== frames[byId("slider").value]; ) {
      const history = DAY.get(byId("chain").value);
      done = frames[byId("slider").value];
      await showRecord(await unpack(done.record), history);
    }
  } finally {
    drawing = false;
  }
}

function chooseChain() {
  frames = DAY.get(byId("chain").value).filter((point) => point.record);
  const sameTime = shown ? frames.findLastIndex((frame) => frame.ts <= shown.ts) : frames.length >> 1;
  Object.assign(byId("slider"), { max: frames.length - 1, value: Math.max(sameTime, 0) });
  byId("scrubber").hidden = frames.length < 2;
  showFrame();
}

function togglePlay() {
  const slider = byId("slider"), atEnd = () => slider.value === slider.max;
  if (!player && atEnd()) slider.value = 0;
  player = player ? clearInterval(player) : setInterval(() => {
    if (drawing) return;
    slider.stepUp();
    showFrame();
    if (atEnd()) togglePlay();
  }, PLAY_MS);
  byId("play").textContent = player ? "Pause" : "Play";
}

document.querySelector("section:has(#fan) small").textContent = "over the replay, in UTC";
byId("chain").addEventListener("change", chooseChain);
byId("slider").addEventListener("input", showFrame);
byId("play").addEventListener("click", togglePlay);
listChains([...DAY.keys()]);
chooseChain();
