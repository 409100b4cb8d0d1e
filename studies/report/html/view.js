"use strict";
const view = document.getElementById("view");
const data = JSON.parse(document.getElementById("view-data").textContent);
const INK = "#222";
const LETTER = 9;
const MARGIN = { left: 26, right: 18, top: 10, bottom: 42 };

function shown(value, digits = 5) {
  if (typeof value === "string") return value;
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential() : String(rounded);
  return text.replace("e+", "e").replaceAll("-", "−");
}

function add(parent, tag, attributes, text) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function extent(values, room = 0) {
  const known = values.filter((value) => value !== null);
  const low = known.reduce((a, b) => Math.min(a, b));
  const high = known.reduce((a, b) => Math.max(a, b));
  const spare = high > low ? room * (high - low) : 0.05 * Math.abs(high) || 1;
  return [low - spare, high + spare];
}

function ticks([low, high], count, log) {
  if (log) {
    const powers = ticks([Math.log10(low), Math.log10(high)], count).filter(Number.isInteger);
    return powers.map((power) => 10 ** power);
  }
  const decade = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = decade * [1, 2, 5, 10].find((factor) => (high - low) / (factor * decade) <= count);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, k) => (first + k) * step);
}

// Clear a panel, draw its axes, and return the maps from data to pixels.
function axes(svg, xRange, yRange, xLabel, yLabel, log = false) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const yTicks = ticks(yRange, 5);
  const letters = Math.max(4, ...yTicks.map((tick) => shown(tick, 10).length));
  const [left, right] = [MARGIN.left + LETTER * letters, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const warp = log ? Math.log : (value) => value;
  const [first, last] = xRange.map(warp);
  const x = (value) => left + ((warp(value) - first) / (last - first)) * (right - left);
  const y = (value) => bottom + ((value - yRange[0]) / (yRange[1] - yRange[0])) * (top - bottom);
  let lines = `M${left},${top}V${bottom}H${right}`;
  for (const tick of ticks(xRange, Math.max(4, (right - left) / 70), log)) {
    lines += `M${x(tick)},${bottom}v4`;
    add(svg, "text", { x: x(tick), y: bottom + 18, "text-anchor": "middle" }, shown(tick, 10));
  }
  for (const tick of yTicks) {
    lines += `M${left},${y(tick)}h-4`;
    add(svg, "text", { x: left - 7, y: y(tick) + 4, "text-anchor": "end" }, shown(tick, 10));
  }
  add(svg, "path", { d: lines, fill: "none", stroke: INK });
  add(svg, "text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, xLabel);
  const upright = `translate(12 ${(top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: upright, "text-anchor": "middle" }, yLabel);
  // A missing value breaks the line.
  const path = (xs, ys) =>
    xs.map((value, k) => {
      if (ys[k] === null) return "";
      return `${k && ys[k - 1] !== null ? "L" : "M"}${x(value).toFixed(1)},${y(ys[k]).toFixed(1)}`;
    }).join("");
  return { x, y, path };
}

// Frames are listed with the last control varying fastest.
const sizes = data.controls.map((control) => control.values.length);
const strides = sizes.map((_, k) => sizes.slice(k + 1).reduce((a, b) => a * b, 1));
const curveCount = data.curves.length ? strides[0] : data.frames.length;
const mostSensitive = data.frames.reduce(
  (best, frame, k) => (frame.patches && (frame.degree ?? 0) > best.degree ? { degree: frame.degree ?? 0, k } : best),
  { degree: -1, k: 0 },
).k;

const sliders = data.controls.map((control, k) => {
  const label = add(view.querySelector(".controls"), "label", {});
  const output = add(label, "span", {});
  const value = Math.floor(mostSensitive / strides[k]) % sizes[k];
  const input = add(label, "input", { type: "range", min: 0, max: sizes[k] - 1, value });
  input.disabled = sizes[k] < 2;
  input.addEventListener("input", draw);
  return { input, output };
});

let curveX = null;

function drawCurve(index) {
  const svg = view.querySelector(".curve");
  if (!data.curves.length) return svg.style.setProperty("display", "none");
  const current = data.curves[index % curveCount];
  const range = extent(current.x);
  const log = range[0] > 0 && current.x[current.x.length >> 1] < range[1] / 8 && range[1] > 100 * range[0];
  const { x, y, path } = axes(svg, range, [-0.03, 1.03], data.controls[0].name, "Δ", log);
  for (const curve of data.curves) {
    add(svg, "path", { d: path(curve.x, curve.y), fill: "none", stroke: "#ccc" });
  }
  add(svg, "path", { d: path(current.x, current.y), fill: "none", stroke: INK, "stroke-width": 2 });
  const at = x(data.controls[0].values[sliders[0].input.valueAsNumber]);
  add(svg, "path", { d: `M${at},${y(1.03)}V${y(-0.03)}`, stroke: INK, "stroke-dasharray": "3 3" });
  const { degree } = data.frames[index];
  if (degree !== null) add(svg, "circle", { cx: at, cy: y(degree), r: 5, fill: INK });
  curveX = x;
}

function drawProjection(index) {
  const svg = view.querySelector(".projection");
  const frame = data.frames[index];
  if (!frame.patches) {
    svg.replaceChildren();
    return add(svg, "text", { x: "50%", y: "50%", "text-anchor": "middle" }, "No area at this point");
  }
  // Frames at one place on the curve share their axes, so that a wider band looks wider.
  const first = index - (index % curveCount);
  const boxes = data.frames.slice(first, first + curveCount)
    .filter((other) => other.axis === frame.axis).map((other) => other.box);
  const [xRange, yRange] = [0, 1].map((k) => extent(boxes.flatMap((box) => [box[k], box[k + 2]]), 0.04));
  const call = `${data.function}(${data.variable})`;
  const xLabel = `${frame.axis === "value" ? call : data.variable} at the equilibrium`;
  const { path } = axes(svg, xRange, yRange, xLabel, `slope ${data.function}′(${data.variable})`);
  const along = (corners, k) => corners.filter((_, position) => position % 2 === k)
    .map((step) => frame.box[k] + (step / frame.grid) * (frame.box[k + 2] - frame.box[k]));
  for (const [outcome, polygons] of Object.entries(frame.patches)) {
    for (const corners of polygons) {
      const d = `${path(along(corners, 0), along(corners, 1))}Z`;
      add(svg, "path", { d, class: outcome, fill: data.colours[outcome], "fill-opacity": 0.85 });
    }
  }
}

function drawBand(frame) {
  const svg = view.querySelector(".band");
  if (frame.band === null) return svg.replaceChildren();
  const band = data.bands[frame.band];
  const heights = data.bands.flatMap((each) => [...each.lower, ...each.base, ...each.upper]);
  const call = `${data.function}(${data.variable})`;
  const { path } = axes(svg, extent(band.argument), extent(heights, 0.03), data.variable, call);
  const outline = path(
    [...band.argument, ...band.argument.slice().reverse()],
    [...band.lower, ...band.upper.slice().reverse()],
  );
  if (outline) add(svg, "path", { d: `${outline}Z`, fill: "#dadada" });
  add(svg, "path", { d: path(band.argument, band.base), fill: "none", stroke: INK });
  const pen = { fill: "none", stroke: "#009e73", "stroke-width": 4, "stroke-linecap": "round" };
  for (const piece of frame.equilibria ?? []) add(svg, "path", { d: path(...piece), ...pen });
}

function draw() {
  let index = 0;
  sliders.forEach(({ input, output }, k) => {
    const { name, values } = data.controls[k];
    index += input.valueAsNumber * strides[k];
    output.textContent = `${name} = ${shown(values[input.valueAsNumber])}`;
    input.setAttribute("aria-valuetext", output.textContent);
  });
  const frame = data.frames[index];
  const status = frame.status === "ok" ? "" : ` Status: ${frame.status}.`;
  view.querySelector(".readout").textContent = frame.degree === null
    ? `Δ has no value here.${status}`
    : `Δ = ${frame.degree.toFixed(3)}, from a stable share p = ${frame.p_stable.toFixed(3)}`
      + ` ± ${shown(frame.error ?? NaN, 2)} under the projection measure.${status}`;
  drawCurve(index);
  drawProjection(index);
  drawBand(frame);
}

function follow(event) {
  if (!event.buttons) return;
  const at = event.clientX - event.currentTarget.getBoundingClientRect().left;
  const distances = data.controls[0].values.map((value) => Math.abs(curveX(value) - at));
  sliders[0].input.value = distances.indexOf(Math.min(...distances));
  draw();
}

view.querySelector(".curve").addEventListener("pointerdown", follow);
view.querySelector(".curve").addEventListener("pointermove", follow);
window.addEventListener("resize", draw);
draw();
