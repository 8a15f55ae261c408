// The banner, the figures, the alarms and the devices; and what makes stale data look stale.

import { $, SIGNS, fixed, sentence, write, writeNotes } from "./dom.js";

const STATES = {
  starting: "… Starting",
  manual: "◆ Manual",
  auto: "▶ Auto",
  hold: "‖ Hold",
  fault: "✖ Fault",
  safe: "■ Safe flows",
};

function banner(state, title, reason) {
  $("banner").dataset.state = state;
  write("state", title);
  write("reason", sentence(reason));
}

function markStale(selector, why) {
  for (const card of document.querySelectorAll(selector)) {
    card.classList.toggle("stale", Boolean(why));
    card.dataset.stale = why;
  }
}

function enable(connected, controlled) {
  for (const id of ["manual", "auto", "reset", "adopt", "discard"]) $(id).disabled = !controlled;
  for (const panel of document.querySelectorAll("fieldset")) panel.disabled = !connected;
}

export function showOffline(title, reason) {
  banner("offline", title, reason);
  markStale(".live, .gauged, #devices-panel", "Stale: no connection");
  enable(false, false);
}

export function showStatus(cell, { controller, web, devices, trial, problem }) {
  const isLive = Boolean(controller) && !controller.stale;
  enable(true, isLive);
  markStale("#devices-panel", "");
  markStale(".live, .gauged", isLive ? "" : controller ? "Stale: controller silent" : "No data yet");
  if (isLive) {
    const reason = controller.reason + (trial.running ? `; trial: ${trial.phase}` : "");
    banner(controller.state, STATES[controller.state] ?? controller.state, reason);
    if (controller.gauge_stale) markStale(".gauged", "Stale: no gauge data");
  } else {
    const silence = controller && `the controller has been silent for ${controller.age_s.toFixed(0)} s`;
    banner("offline", "? No data", problem || silence || "waiting for the controller");
  }

  markStale("#web", web?.stale || (!web && !isLive) ? "stale" : "");
  write("speed", fixed(web ? web.speed_m_min : cell.speed_m_min, 1));
  write("speed-title", !web ? "Assumed speed" : web.coating ? "Line speed" : "Speed, bare foil");

  // The controller's diagnostic only repeats the banner and the alarms.
  const others = devices.filter(({ name }) => name !== "controller");
  const unwell = others.filter(({ level }) => level !== "ok");
  write("devices-tab", unwell.length ? `Devices ${SIGNS.warning}${unwell.length}` : "Devices");
  writeNotes("devices", [...unwell, ...others.filter(({ level }) => level === "ok")]);
  const alarms = [...(controller?.alarms ?? []), ...unwell.filter(({ level }) => level !== "warning")];
  alarms.sort((a, b) => (a.level === "warning") - (b.level === "warning"));
  write("alarm-title", alarms.length ? `Alarms: ${alarms.length}` : "Alarms");
  const none = isLive ? { level: "ok", text: "none" } : { level: "silent", text: "not known" };
  writeNotes("alarms", alarms.length ? alarms : [none]);
  if (controller) showFigures(cell, controller);
}

function showFigures(cell, controller) {
  const { target_um: target, profile_um: profile } = controller;
  for (const mode of ["manual", "auto"]) $(mode).setAttribute("aria-pressed", controller.mode === mode);
  $("reset").hidden = !["fault", "safe"].includes(controller.state);
  write("mean", fixed(controller.mean_um, 1));
  write("two-sigma", fixed(controller.two_sigma_um, 1));
  write("target", fixed(target.reduce((sum, each) => sum + each) / target.length, 1));
  write("tolerance", `±${cell.tolerance_um}`);
  const read = profile.filter((each) => each != null).length;
  const outside = profile.filter((each, n) => each != null && Math.abs(each - target[n]) > cell.tolerance_um).length;
  $("verdict").classList.toggle("bad", outside > 0);
  write("verdict-title", outside ? "Out of tolerance" : "In tolerance");
  write("outside", outside ? `${SIGNS.warning} ${outside}` : read ? `${SIGNS.ok} ${read}` : "–");
  write("sensors", `of ${profile.length}`);
  write("flows-note", `━ limits${controller.saturated.includes(true) ? " · ◆ held by a limit" : ""}`);
}
