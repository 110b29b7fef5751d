// A chart over time, which resizes with its box and takes its colours from the theme.

import { h } from "./dom.js";
import { places } from "./format.js";

const DAY = 86400;
const DAYS = [1, 2, 7, 14, 30, 60, 90, 180, 365, 730, 1825, 3650].map((count) => count * DAY);
// By default uPlot swallows a click during which the pointer has moved.
const NO_DRAG = { x: false, y: false, click: () => {} };
const TICKS = [
  [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * DAY, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [DAY, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
];

/** Returns the colour that a CSS variable stands for. A canvas cannot read those, so the box is asked. */
function resolved(box, colour, alpha = 1) {
  box.style.outlineColor = `var(${colour})`;
  const [red, green, blue] = getComputedStyle(box).outlineColor.match(/[\d.]+/g);
  box.style.outlineColor = "";
  return `rgba(${red}, ${green}, ${blue}, ${alpha})`;
}

function seriesStyle(box, { colour, as }) {
  const stroke = () => resolved(box, colour);
  const dots = (size) => ({ stroke, paths: () => null, points: { show: true, size, fill: stroke } });
  if (as === "dots") return dots(7);
  if (as === "small dots") return dots(5);
  if (as === "thin") return { stroke: () => resolved(box, colour, 0.75), width: 1, points: { show: false } };
  if (as === "thick") return { stroke, width: 2.25, points: { show: (plot) => plot.data[0].length === 1, fill: stroke } };
  if (as === "dashes") return { stroke, dash: [4, 4], points: { show: false } };
  return {
    stroke,
    width: 1.75,
    fill: () => resolved(box, colour, 0.08),
    points: { space: 40, fill: stroke },
  };
}

function tickLabels(plot, ticks, axis, space, step) {
  const digits = step.toFixed(12).replace(/0+$/, "").split(".")[1].length;
  return ticks.map((tick) => places(tick, digits));
}

/** Shades the time around each point for which `shaded(i)` is true, halfway to its neighbours. */
function shade(box, plot, shaded) {
  const { ctx, bbox, data: [times] } = plot;
  const edge = (i, j) => Math.round(plot.valToPos((times[i] + (times[j] ?? times[i])) / 2, "x", true));
  ctx.save();
  ctx.fillStyle = resolved(box, "--shade", 0.3);
  times.forEach((_, i) => {
    if (shaded(i)) ctx.fillRect(edge(i, i - 1), bbox.top, edge(i, i + 1) - edge(i, i - 1), bbox.height);
  });
  ctx.restore();
}

/**
 * Draws a chart in `box`. Each of `series` is {colour, as}, where `as` names one of the styles in `seriesStyle`.
 * `tip(i)` returns the text for the i-th point, a click on that point calls `pick(i)`, and `shaded(i)` highlights it.
 */
export function timeChart(box, { series, daily, tip, pick, shaded }) {
  const label = h("div.tip", { hidden: true });
  const axis = {
    font: `12px ${getComputedStyle(box).fontFamily}`,
    stroke: () => resolved(box, "--muted"),
    ticks: { show: false },
    grid: { width: 1, stroke: () => resolved(box, "--rule") },
  };
  const size = () => ({ width: box.clientWidth, height: box.clientHeight });
  const margin = daily ? DAY : 60;
  const span = ({ data: [times] }, first, last) =>
    times.length === 1 ? [times[0] - margin, times[0] + margin] : [first, last];
  const follow = ({ cursor: { idx, left }, over }) => {
    label.hidden = idx == null;
    if (label.hidden) return;
    label.textContent = tip(idx);
    const room = left + label.offsetWidth + 12 < over.clientWidth;
    label.style.left = `${Math.max(0, room ? left + 12 : left - label.offsetWidth - 12)}px`;
  };
  const plot = new uPlot(
    {
      ...size(),
      padding: [10, 0, 0, 20],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      legend: { show: false },
      cursor: { y: false, ...(shaded && { points: { show: false } }), drag: { ...NO_DRAG } },
      scales: {
        x: { range: span },
        y: { range: (_, low, high) => (low == null ? [null, null] : padded(low, high)) },
      },
      series: [{}, ...series.map((each) => seriesStyle(box, each))],
      axes: [
        { ...axis, grid: { show: false }, values: TICKS, space: 70, size: 42, ...(daily && { incrs: DAYS }) },
        {
          ...axis,
          side: 1,
          values: tickLabels,
          size: (_, texts) => 16 + 7 * Math.max(4, ...(texts ?? []).map((text) => text.length)),
        },
      ],
      hooks: { setCursor: [follow], drawClear: shaded ? [(drawn) => shade(box, drawn, shaded)] : [] },
    },
    [[], ...series.map(() => [])],
    box,
  );
  plot.over.append(label);
  plot.over.addEventListener("click", () => plot.cursor.idx != null && pick(plot.cursor.idx));

  const repaint = () => plot.redraw(false, true);
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  const resized = new ResizeObserver(() => box.clientWidth && plot.setSize(size()));
  const themed = new MutationObserver(repaint);
  scheme.addEventListener("change", repaint);
  resized.observe(box);
  themed.observe(document.documentElement, { attributeFilter: ["data-theme"] });
  return {
    show: (columns) => plot.setData(columns),
    destroy() {
      scheme.removeEventListener("change", repaint);
      resized.disconnect();
      themed.disconnect();
      plot.destroy();
    },
  };
}

function padded(low, high) {
  const room = (high - low) / 10 || Math.abs(high) / 1000 || 1;
  return [low - room, high + room];
}
