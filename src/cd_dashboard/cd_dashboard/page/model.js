// Identification, and the review of its model beside the present one.

import { act, on, read, tell } from "./api.js";
import { $, SIGNS, element, fixed, parseNumber, sentence, write, writeNotes } from "./dom.js";

// Up to this many zones and sensors, Ĥ is a table of numbers. Beyond it, a picture.
const FEW = 8;
const FIT = [
  ["Delay, s", "delay_s", 3],
  ["Worst R²", "r2", 3],
  ["Worst R², held out", "r2_holdout", 3],
  ["Worst RMSE, µm", "rmse_um", 2],
  ["Worst std. error of Ĥ", "gain_std", 2],
  ["Kernel width ℓ, mm", "ell_mm", 1],
];

const shade = (share) => (share < 0 ? [184, 84, 0] : [20, 93, 160]).map((full) => 250 + (full - 250) * Math.abs(share));

function gainView(model, largest) {
  if (!model) return element("p", "None");
  const { gain } = model;
  if (gain.length <= FEW && gain[0].length <= FEW) {
    const entry = (value) => {
      const cell = element("td", fixed(value, 1));
      cell.style.background = `rgb(${shade(value / largest).join(" ")})`;
      cell.style.color = Math.abs(value) > 0.65 * largest ? "white" : "";
      return cell;
    };
    const head = element("tr", element("th"), ...gain[0].map((_, n) => element("th", n + 1)));
    return element("table", head, ...gain.map((row, n) => element("tr", element("th", n + 1), ...row.map(entry))));
  }
  const canvas = Object.assign(element("canvas"), { width: gain[0].length, height: gain.length });
  const pixels = Uint8ClampedArray.from(gain.flat().flatMap((value) => [...shade(value / largest), 255]));
  canvas.getContext("2d").putImageData(new ImageData(pixels, canvas.width), 0, 0);
  return canvas;
}

function showModels(present, fresh) {
  const entries = [present, fresh].map((model) => model?.gain.flat() ?? []);
  const largest = entries.flat().reduce((most, each) => Math.max(most, Math.abs(each)), 0.01);
  $("present-gain").replaceChildren(gainView(present, largest));
  $("new-gain").replaceChildren(gainView(fresh, largest));
  write("new-title", fresh?.rejection ? `${SIGNS.error} New Ĥ, rejected` : "New Ĥ");
  write("gain-scale", `µm per mL/s at nominal speed; darkest is ${fixed(largest, 1)}. Rows are sensors, columns are zones.`);
  $("fit").replaceChildren(
    ...FIT.map(([title, key, digits]) =>
      element("tr", element("td", title), ...[present, fresh].map((model) => element("td", fixed(model?.[key], digits)))),
    ),
  );
  const notes = ((fresh ?? present)?.warnings ?? []).map((text) => ({ level: "warning", text }));
  if (fresh?.rejection) notes.unshift({ level: "error", text: fresh.rejection });
  else if (fresh && !notes.length) notes.push({ level: "ok", text: "the fit gave no warnings" });
  if (present && fresh) {
    const norm = (values) => Math.sqrt(values.reduce((sum, each) => sum + each * each, 0));
    const change = norm(entries[1].map((each, n) => each - entries[0][n])) / norm(entries[0]);
    const text = `the new Ĥ differs from the present one by ${fixed(100 * change, 1)} %`;
    notes.push({ level: change > 0.3 ? "warning" : "ok", text });
  }
  writeNotes("model-notes", notes);
}

export function modelPanel(cell) {
  let models = {};
  let version, shown, fresh;
  let awaited = false;
  let wasRunning = false;
  const review = (open) => void ($("review").hidden = !open);
  const fields = { amplitude_percent: "amplitude", bit_s: "bit", duration_s: "duration" };
  for (const [key, id] of Object.entries(fields)) $(id).value = cell.trial[key];

  on("trial-form", async () => {
    const plan = Object.entries(fields).map(([key, id]) => [key, parseNumber($(id).value, id)]);
    await act("identify", Object.fromEntries(plan));
    review(false);
    awaited = true;
    return "the trial has started";
  });
  on("cancel", async () => {
    await act("cancel_identify");
    awaited = false;
    return "the trial is cancelled";
  });
  on("open-review", () => review(true));
  on("close-review", () => review(false));
  on("adopt", async () => {
    await act("adopt_model", { stamp: fresh.stamp });
    review(false);
    return "the new model is in use";
  });
  on("discard", async () => {
    await act("discard_model");
    review(false);
    return "the new model is discarded";
  });

  return async ({ controller, trial, offered, run, models: latest }) => {
    if (version !== `${run} ${latest}`) {
      models = await read("models");
      version = `${run} ${latest}`;
    }
    const isPending = Boolean(controller?.model_pending && models.new);
    const before = fresh?.stamp;
    // A good model that still waits comes before a later, rejected one.
    fresh = isPending ? models.new : models.rejected;
    if (shown !== `${version} ${isPending}`) {
      shown = `${version} ${isPending}`;
      showModels(models.present, fresh);
    }
    // Only the page that ran the trial is taken to its result.
    if (awaited && fresh && fresh.stamp !== before) {
      awaited = false;
      review(true);
    } else if (awaited && wasRunning && trial.result?.success === false) {
      awaited = false;
      tell("error", `the trial failed: ${trial.result.text}`);
    }
    wasRunning = trial.running || (wasRunning && !trial.result);
    $("adopt").hidden = $("discard").hidden = !isPending;
    $("identify").disabled = trial.running || !offered.includes("identify");
    $("cancel").disabled = !trial.running;
    $("progress").hidden = !trial.running;
    $("progress").value = trial.progress ?? 0;
    $("open-review").className = isPending ? "primary" : "";
    write("open-review", isPending ? "Review the new model" : "Show the model");
    write("model-tab", isPending ? "Model ●" : "Model");
    write("trial", describe(trial));
  };
}

function describe({ running, phase, progress, result }) {
  if (running) return `${sentence(phase)}: ${Math.round(100 * progress)} %`;
  return result ? `${result.success ? SIGNS.ok : SIGNS.error} Last trial: ${result.text}` : "";
}
