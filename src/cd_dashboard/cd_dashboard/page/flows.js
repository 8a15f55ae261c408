// Flows by hand, with the feedforward suggestion beside them.

import { act, on, read } from "./api.js";
import { $, element, fixed, parseNumber, sentence, write } from "./dom.js";

const SUGGESTION_PERIOD_MS = 1000;

export function flowsPanel(cell) {
  let present = [];
  let suggestion = null;
  let askedAt = -Infinity;

  // `exact` stands behind a field until it is typed in: rounding could cross a limit.
  const zones = cell.zone_centres_mm.map((_, n) => {
    const zone = { now: element("td"), suggested: element("td"), input: element("input"), exact: null };
    zone.input.inputMode = "decimal";
    zone.input.setAttribute("aria-label", `New flow of zone ${n + 1}`);
    zone.input.addEventListener("input", () => edit(zone, null));
    $("zones").append(element("tr", element("td", n + 1), zone.now, zone.suggested, element("td", zone.input)));
    return zone;
  });
  const isEdited = (zone) => zone.input.classList.contains("edited");
  const forget = () => zones.forEach((zone) => zone.input.classList.remove("edited"));

  function edit(zone, exact) {
    zone.exact = exact;
    zone.input.classList.add("edited");
    if (exact !== null) zone.input.value = fixed(exact, 3);
  }

  on("use-suggestion", () => zones.forEach((zone, n) => edit(zone, suggestion.flow_ml_s[n])));
  on("flows-form", async () => {
    const flows = zones.map((zone, n) =>
      isEdited(zone) ? (zone.exact ?? parseNumber(zone.input.value, `zone ${n + 1}`)) : present[n],
    );
    await act("set_flows", { flow_ml_s: flows });
    forget();
    return "the flows are set";
  });

  return ({ controller }) => {
    present = controller?.flow_ml_s ?? [];
    // During a trial the present flows hold its excitation, which must not become the setting.
    const isManual = controller?.state === "manual" && !controller.stale;
    const isOpen = isManual && !controller.excited;
    if (!isManual) forget();
    if ($("flows-panel").hidden) return void (suggestion = null);
    if (performance.now() - askedAt > SUGGESTION_PERIOD_MS) {
      askedAt = performance.now();
      read("suggestion").then((answer) => (suggestion = answer), () => (suggestion = null));
    }
    zones.forEach((zone, n) => {
      write(zone.now, fixed(present[n], 3));
      write(zone.suggested, fixed(suggestion?.flow_ml_s?.[n], 3));
      zone.input.disabled = !isOpen;
      const shown = fixed(present[n], 3);
      if (!isEdited(zone) && zone.input.value !== shown) zone.input.value = shown;
    });
    $("set-flows").disabled = !isOpen;
    $("use-suggestion").disabled = !isOpen || !suggestion?.flow_ml_s;
    const closed = controller?.mode === "manual" ? "Flows cannot be set now." : "Flows can be set in Manual.";
    write("suggestion-note", `${isOpen ? "" : closed} ${describe(suggestion)}`.trim());
  };
}

function describe(suggestion) {
  if (!suggestion) return "";
  if (!suggestion.flow_ml_s) return `No suggestion: ${suggestion.message}.`;
  return `Suggested for the target, from ${suggestion.basis}. ${sentence(suggestion.shortfall)}`;
}
