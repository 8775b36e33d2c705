// What the pictures share. Text is only ever set as text, so an engine's names cannot become markup.

const byId = (id) => document.getElementById(id);
const prefersStillness = () => matchMedia("(prefers-reduced-motion: reduce)").matches;

const trueMinus = (text) => text.replace("-", "−");
const fixed = (number, digits = 2) => trueMinus((Number(number.toFixed(digits)) + 0).toFixed(digits));
const signed = (number) => (number > 0 ? `+${number}` : trueMinus(`${number}`));
const percent = (share) => `${Number((100 * share).toFixed(1))}%`;

function shape(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const segment = (parent, [x1, y1], [x2, y2], style) => shape(parent, "line", { x1, y1, x2, y2, class: style });
const label = (parent, [x, y], text, style = "") => shape(parent, "text", { x, y, class: style }, text);
const disc = (parent, [cx, cy], r, style = "") => shape(parent, "circle", { cx, cy, r, class: style });
const curve = (parent, points, style) => shape(parent, "polyline", { points: points.join(" "), class: style });

// About five round numbers from low to high, no closer than `finest`.
function ticks([low, high], finest) {
  const rough = Math.max((high - low) / 6, finest);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const gap = [1, 2, 5, 10].map((factor) => factor * decade).find((candidate) => candidate >= rough);
  const first = Math.ceil(low / gap);
  return range(Math.floor(high / gap) - first + 1).map((at) => Number(((first + at) * gap).toPrecision(6)));
}

// Clear a chart and draw its axes, at its size on the screen. Gives the map from values to pixels.
function axes(svg, { x, y, xTitle, yTitle, finestY = 1 }) {
  const { width, height } = svg.getBoundingClientRect();
  // A frame in a notebook may have no size yet. It is drawn again once it has one.
  const [left, right, top, bottom] = [40, Math.max(width - 14, 40), 26, Math.max(height - 38, 26)];
  const place = (across, up) => [
    left + ((right - left) * (across - x[0])) / (x[1] - x[0]),
    bottom + ((top - bottom) * (up - y[0])) / (y[1] - y[0]),
  ];
  svg.replaceChildren();
  for (const tick of ticks(y, finestY)) {
    segment(svg, place(x[0], tick), place(x[1], tick), tick === 0 ? "zero" : "grid");
    label(svg, [left - 6, place(0, tick)[1]], trueMinus(`${tick}`), "end");
  }
  for (const tick of ticks(x, 1)) label(svg, [place(tick, 0)[0], bottom + 12], trueMinus(`${tick}`));
  label(svg, [(left + right) / 2, height - 8], xTitle, "title");
  label(svg, [0, 8], yTitle, "title start");
  return place;
}

// Axes for walks of so many cycles, with room for the values in `shown`, and the exact mean on them.
function walkAxes(svg, cycles, mean, shown) {
  const rounded = (work) => 5 * Math.ceil(work / 5);
  const y = [-rounded(-Math.min(-1, ...shown, ...mean)), rounded(Math.max(1, ...shown, ...mean))];
  const place = axes(svg, { x: [0, cycles], y, xTitle: "cycle", yTitle: "work, in quanta" });
  curve(svg, mean.map((work, cycle) => place(cycle, work)), "exact mean");
  return place;
}

// A cell for each cycle. With `secret`, those of lazy cycles keep their outcome to themselves.
function drawTape(list, cycles, records, now, secret = false) {
  list.replaceChildren();
  for (const cycle of range(cycles)) {
    const cell = list.appendChild(document.createElement("li"));
    const record = records[cycle];
    cell.className = cycle === now ? "cell now" : "cell";
    if (!record) {
      cell.setAttribute("aria-hidden", true);
      continue;
    }
    const luck = secret && record.lazy ? "unseen" : record.unlucky ? "unlucky" : "lucky";
    cell.classList.add(luck, record.lazy ? "lazy" : "stored");
    cell.textContent = { unseen: "?", unlucky: "−", lucky: "+" }[luck];
    cell.setAttribute("aria-label", `${luck}, ${record.lazy ? "not stored" : "stored"}`);
  }
}
