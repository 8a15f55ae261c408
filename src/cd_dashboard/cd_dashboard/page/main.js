// Asks for the cell's state five times a second. The next request waits for the last answer, so
// nothing queues up behind a slow link.

import { NeedsToken, hasToken, keepToken, noteSeen, read } from "./api.js";
import { flowChart, profileChart, trendCharts } from "./charts.js";
import { $, write } from "./dom.js";
import { flowsPanel } from "./flows.js";
import { webMap } from "./map.js";
import { modelPanel } from "./model.js";
import { runPanel } from "./run.js";
import { showOffline, showStatus } from "./status.js";

const PERIOD_MS = 200;
const RETRY_MS = 1000;
const STALE_MS = 2000;

let cell, show, run;
let rows = [];
let heardAt = null;

function build() {
  write("cell-name", cell.name);
  write("caption", cell.caption);
  document.title = `${cell.name} · ${cell.caption || "Coating cell"}`;
  $("cell").hidden = false;
  const [across, along] = [[profileChart, flowChart], [webMap, trendCharts]].map((charts) => charts.map((make) => make(cell)));
  const panels = [runPanel(cell), flowsPanel(cell), modelPanel(cell)];
  return async (state) => {
    showStatus(cell, state);
    if (state.controller) across.forEach((draw) => draw(state.controller));
    if (state.rows.length) along.forEach((draw) => draw(rows));
    await Promise.all(panels.map((update) => update(state)));
  };
}

async function refresh() {
  let state = await read(`state?after=${rows.at(-1)?.n ?? 0}`);
  if (state.run !== run) {
    // The server is new, and may serve another cell.
    const described = await read("cell");
    if (cell && JSON.stringify(cell) !== JSON.stringify(described)) return location.reload();
    cell = described;
    show ??= build();
    rows = [];
    state = await read("state");
    run = state.run;
  }
  rows = [...rows.filter((row) => row.n >= state.first_row), ...state.rows];
  heardAt = Date.now();
  noteSeen(state);
  $("login").hidden = true;
  $("cell").hidden = false;
  await show(state);
}

function askForToken() {
  heardAt = null;
  showOffline("Locked", "enter the token to see the cell");
  write("login-problem", hasToken() ? "✖ That token was refused." : "");
  $("cell").hidden = true;
  $("login").hidden = false;
  $("token").focus();
  return new Promise((resolve) => {
    $("login").onsubmit = (event) => {
      event.preventDefault();
      keepToken($("token").value);
      $("token").value = "";
      resolve();
    };
  });
}

function checkAge() {
  const age = Date.now() - heardAt;
  if (heardAt === null || age < STALE_MS) return;
  showOffline("? No connection", `nothing heard for ${Math.round(age / 1000)} s; trying again`);
}

const tabs = document.querySelectorAll("[role=tab]");
for (const tab of tabs) {
  tab.addEventListener("click", () => {
    for (const each of tabs) {
      each.setAttribute("aria-selected", each === tab);
      $(each.getAttribute("aria-controls")).hidden = each !== tab;
    }
  });
}
$("outcome").addEventListener("click", () => ($("outcome").hidden = true));
document.addEventListener("visibilitychange", checkAge);
setInterval(checkAge, 250);

async function keepFresh() {
  for (;;) {
    let pause = PERIOD_MS;
    try {
      await refresh();
    } catch (error) {
      if (error instanceof NeedsToken) await askForToken();
      else pause = RETRY_MS;
      console.warn(error);
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

keepFresh();
