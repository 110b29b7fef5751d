// A time chart that follows its box and the theme. It imports nothing, since the report inlines it.

const FONT = '12px system-ui, "Segoe UI", Roboto, "Liberation Sans", sans-serif';
const DAY = 86400;
const TICKS = [
  [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * DAY, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [DAY, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
];

/** A canvas cannot read CSS variables, so an element resolves them. */
function resolved(box, colour, alpha = 1) {
  box.style.outlineColor = colour.startsWith("--") ? `var(${colour})` : colour;
  const [red, green, blue] = getComputedStyle(box).outlineColor.match(/[\d.]+/g);
  box.style.outlineColor = "";
  return `rgba(${red}, ${green}, ${blue}, ${alpha})`;
}

function drawn(box, { colour, fill, dots, bars, width = 1.75, dash, bare }) {
  const stroke = () => resolved(box, colour);
  if (dots) return { stroke, paths: () => null, points: { show: true, size: 6, fill: stroke } };
  return {
    stroke,
    dash,
    width: bars ? 0 : width,
    fill: fill && (() => resolved(box, colour, fill)),
    points: bars || bare ? { show: false } : { space: 40, fill: stroke },
    ...(bars && { paths: uPlot.paths.bars({ size: [0.6, 18, 1] }) }),
  };
}

/**
 * `series` are {colour, fill, width, dash, dots, bars, bare (no markers)}; `tip(i)` is the text for the i-th point;
 * `pick(i)` is called on a click, and without it dragging zooms. `daily` keeps hours off the axis.
 */
export function timeChart(box, { series, height, tip, pick, range, log, daily, percent }) {
  const label = Object.assign(document.createElement("div"), { className: "tip", hidden: true });
  const axis = {
    font: FONT,
    stroke: () => resolved(box, "--muted"),
    ticks: { show: false },
    grid: { width: 1, stroke: () => resolved(box, "--rule") },
  };
  const figure = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 10, style: percent && "percent" });
  const size = () => ({ width: box.clientWidth, height: box.clientWidth < 500 ? Math.min(height, 240) : height });
  const days = [1, 2, 7, 14, 30, 60, 90, 180, 365, 730, 1825, 3650].map((count) => count * DAY);
  const margin = daily ? DAY : 60;
  const span = ({ data: [times] }, first, last) => {
    if (times.length === 1) return [times[0] - margin, times[0] + margin];
    const room = series[0].bars ? (last - first) / times.length / 2 : 0;
    return first == null ? [null, null] : [first - room, last + room];
  };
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
      cursor: { y: false, drag: { x: !pick, y: false }, ...(series.length > 4 && { points: { show: false } }) },
      scales: { x: { range: span }, y: { ...(range && { range }), ...(log && { distr: 3 }) } },
      series: [{}, ...series.map((each) => drawn(box, each))],
      axes: [
        { ...axis, grid: { show: false }, values: TICKS, space: 70, size: 42, ...(daily && { incrs: days }) },
        {
          ...axis,
          side: 1,
          values: (_, ticks) => ticks.map((tick) => (tick == null ? "" : figure.format(tick))),
          size: (_, texts) => Math.max(56, 14 + 7 * Math.max(0, ...(texts ?? []).map((text) => text.length))),
        },
      ],
      hooks: { setCursor: [follow] },
    },
    [[], ...series.map(() => [])],
    box,
  );
  plot.over.append(label);
  if (pick) {
    plot.over.style.cursor = "pointer";
    plot.over.addEventListener("click", () => plot.cursor.idx != null && pick(plot.cursor.idx));
  }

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
