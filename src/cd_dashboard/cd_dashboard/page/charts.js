// The profile, the flows and the trends. Each function returns the one that redraws its chart.

import { BAND, BLUE, INK, ORANGE, axis, borders, line, mark, plot, steadyRange } from "./plot.js";

const DASHED = { dash: [8, 6] };
const BAR = "#a9c8e6";
const FEW = 12;

const band = (targets, tolerance) => [1, -1].map((side) => targets.map((each) => each + side * tolerance));

/** Series 1 and 2 are the band's edges, 3 the target and 4 the measurement. */
function againstTarget(tolerance, x, measured) {
  const edge = line("#6f9f80", 1);
  return {
    series: [{}, { ...edge }, { ...edge }, line(INK, 1.5, DASHED), measured],
    bands: [{ series: [1, 2], fill: BAND }],
    scales: { x: { time: false, range: () => x }, y: { range: (u, low, high) => steadyRange(low, high, tolerance) } },
  };
}

export function profileChart(cell) {
  const { positions_mm: positions, tolerance_um: tolerance } = cell;
  const edges = borders(positions);
  const across = [edges[0], edges.at(-1)];
  const few = positions.length <= FEW;
  const marks = (chart) =>
    chart.data[0].slice(1, -1).forEach((x, n) => {
      const [target, value] = [chart.data[3][n + 1], chart.data[4][n + 1]];
      if (value == null) mark(chart, x, target, "✕", INK, few ? 20 : 10);
      else if (Math.abs(value - target) > tolerance) mark(chart, x, value, value > target ? "▲" : "▼", ORANGE, few ? 24 : 13, 0, few ? "white" : "transparent");
      if (value != null && few) mark(chart, x, value, value.toFixed(1), INK, 18, 22);
    });
  const chart = plot("profile", {
    ...againstTarget(tolerance, across, line(BLUE, 3, { points: { show: few, size: 10, fill: BLUE } })),
    axes: [axis({ label: "across the web, mm", size: 24 }), axis()],
    hooks: { draw: [marks] },
  });
  return ({ target_um: target, profile_um: profile }) => {
    // The band runs on to the edges of the web.
    const wide = [target[0], ...target, target.at(-1)];
    chart.setData([[across[0], ...positions, across[1]], ...band(wide, tolerance), wide, [null, ...profile, null]]);
  };
}

export function flowChart(cell) {
  const { flow_min_ml_s: lowest, flow_max_ml_s: highest } = cell;
  const zones = lowest.map((_, n) => n + 1);
  const few = zones.length <= FEW;
  let held = [];
  const marks = (chart) => {
    const { ctx } = chart;
    ctx.save();
    Object.assign(ctx, { strokeStyle: INK, lineWidth: 2 * uPlot.pxRatio });
    ctx.beginPath();
    for (const limits of [lowest, highest]) {
      limits.forEach((limit, n) => {
        const y = chart.valToPos(limit, "y", true);
        ctx.moveTo(chart.valToPos(n + 0.55, "x", true), y);
        ctx.lineTo(chart.valToPos(n + 1.45, "x", true), y);
      });
    }
    ctx.stroke();
    ctx.restore();
    chart.data[1].forEach((flow, n) => {
      if (flow == null) return;
      if (few) mark(chart, n + 1, flow, flow.toFixed(2), INK, 18, -15, BAR);
      if (held[n]) mark(chart, n + 1, flow, "◆", ORANGE, few ? 22 : 16, 12);
    });
  };
  const chart = plot("flows", {
    series: [{}, line(BLUE, 1, { fill: BAR, paths: uPlot.paths.bars({ size: [0.7, 80] }) })],
    scales: {
      x: { time: false, range: () => [0.5, zones.length + 0.5] },
      y: { range: () => [0, 1.12 * Math.max(...highest)] },
    },
    axes: [axis({ label: "zone", size: 24, incrs: [1, 2, 5, 10, 20, 50, 100, 1000], space: 28, grid: { show: false } }), axis()],
    hooks: { draw: [marks] },
  });
  return ({ flow_ml_s: flows, saturated }) => {
    held = saturated;
    chart.setData([zones, zones.map((_, n) => flows[n] ?? null)]);
  };
}

export function trendCharts(cell) {
  const { tolerance_um: tolerance, span_s: span } = cell;
  const ago = { incrs: [10, 20, 30, 60, 120, 300, 600, 1800, 3600], values: (u, ticks) => ticks.map((t) => (t ? `${-t} s` : "now")) };
  const mean = plot("mean-trend", {
    ...againstTarget(tolerance, [-span, 0], line(BLUE, 2.5)),
    axes: [axis({ ...ago, size: 0, values: () => [] }), axis({ space: 24 })],
    padding: [8, 18, 8, 0],
  });
  const sigma = plot("sigma-trend", {
    series: [{}, line(BLUE, 2.5)],
    scales: {
      x: { time: false, range: () => [-span, 0] },
      y: { range: (u, low, high) => [0, steadyRange(0, high ?? 0, tolerance / 2)[1]] },
    },
    axes: [axis({ ...ago, size: 28, gap: 9 }), axis({ space: 28 })],
    padding: [8, 18, 0, 0],
  });
  return (rows) => {
    // No line is drawn across a time in which the controller was silent.
    const isGap = (row, n) => n && row.time_s - rows[n - 1].time_s > Math.max(span / 20, 3);
    const column = (key) => rows.map((row, n) => (isGap(row, n) ? null : row[key]));
    const times = rows.map((row) => row.time_s - rows.at(-1).time_s);
    const targets = rows.map((row) => row.target_um);
    mean.setData([times, ...band(targets, tolerance), targets, column("mean_um")]);
    sigma.setData([times, column("two_sigma_um")]);
  };
}
