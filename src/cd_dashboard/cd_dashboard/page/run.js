// Mode, target, law, recording and disturbances.

import { act, on, tell } from "./api.js";
import { $, parseNumber, write } from "./dom.js";

// A target that is further from the present one than this share may be a slip of the finger.
const LARGE_CHANGE = 0.2;
const DOUBLE_TAP_MS = 500;
const REPORT_PATIENCE_MS = 620000;

export function runPanel(cell) {
  let state;
  let confirming = null;
  let askedAt = 0;
  const simply = (target, name, values, news) => on(target, () => act(name, values).then(() => news));

  simply("manual", "set_mode", { mode: "manual" }, "manual mode");
  simply("auto", "set_mode", { mode: "auto" }, "auto mode");
  simply("reset", "reset_fault", {}, "the fault is reset");
  for (const button of $("laws").children) {
    simply(button, "set_law", { law: button.value }, `the law is ${button.textContent}`);
  }

  function askAgain(text) {
    confirming = text;
    askedAt = performance.now();
    write("set-target", text === null ? "Set target" : "Confirm");
  }
  $("new-target").addEventListener("input", () => askAgain(null));
  on("target-form", async () => {
    const text = $("new-target").value.trim();
    const values = text.split(/[\s;]+/).map((each) => parseNumber(each, "target"));
    const present = state.controller?.target_um ?? [];
    const far = present.findIndex((each, n) => Math.abs((values[n] ?? values[0]) / each - 1) > LARGE_CHANGE);
    if (far >= 0 && (confirming !== text || performance.now() - askedAt < DOUBLE_TAP_MS)) {
      askAgain(text);
      return tell("warning", `from ${present[far]} to ${values[far] ?? values[0]} µm is a large change. Confirm it?`);
    }
    askAgain(null);
    await act("set_target", { thickness_um: values });
    $("new-target").value = "";
    return values.length > 1 ? "the target profile is set" : `the target is ${values[0]} µm`;
  });

  on("record-form", async () => {
    if (state.recorder?.recording) return `saved in ${(await (await act("stop_recording")).json()).message}`;
    await act("start_recording", { name: $("record-name").value.trim() });
    $("record-name").value = "";
    return "recording has started";
  });
  on("report", async () => {
    const download = `${state.recorder.name}.html`;
    const href = URL.createObjectURL(await (await act("report", {}, REPORT_PATIENCE_MS)).blob());
    Object.assign(document.createElement("a"), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
    return `downloaded ${download}`;
  });

  const zone = Math.ceil(cell.zone_centres_mm.length / 2);
  const step = +(2.5 * cell.tolerance_um).toPrecision(3);
  const outage = Math.min(cell.outage_s + 3, 3600);
  write("clog", `Clog zone ${zone}`);
  write("step", `Add ${step} µm`);
  simply("clog", "disturb", { kind: "clog", index: zone, size: 15 }, `zone ${zone} loses 15 % of its flow`);
  simply("step", "disturb", { kind: "step", size: step }, `the film is ${step} µm thicker`);
  simply("outage", "disturb", { kind: "gauge_outage", size: outage }, `the gauge is off for ${outage} s`);
  simply("clear", "disturb", { kind: "clear" }, "the disturbances are cleared");

  return (latest) => {
    state = latest;
    const { controller, recorder, offered } = state;
    for (const button of $("laws").children) button.setAttribute("aria-pressed", button.value === controller?.law);
    $("disturbances").hidden = !offered.includes("disturb");
    $("p-hint").hidden = controller?.law !== "p";

    const isThere = Boolean(recorder) && !recorder.stale;
    const isBusy = $("report").ariaBusy === "true";
    write("recording", isThere ? describe(recorder) : "? no recorder");
    write("record", recorder?.recording ? "Stop" : "Start");
    write("report", isBusy ? "Wait…" : "Report");
    $("record").disabled = !isThere;
    $("record-name").disabled = !isThere || recorder.recording;
    $("report").disabled = !recorder?.name || isBusy;
  };
}

function describe({ recording, name, error }) {
  if (recording) return `● ${name}`;
  if (error) return `✖ stopped: ${error}`;
  return name ? `○ off · ${name}` : "○ off";
}
