"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [steps, levels, rows, columns] = data.shape;
const [pixelRows, pixelColumns] = data.pixels.shape;
const NAMES = { u: "Eastward wind", v: "Northward wind", w: "Upward wind" };
const MEASURES = { response: "Measurement response", resolved: "Resolved share of the waves" };
const GREY = [209, 209, 209];
const SHARPNESS = 2;
const FRAME_MS = 300;

// Returns a function from an index to a number, or to NaN where the value is missing.
function unpack({ bytes, scale, base64 }) {
  const text = atob(base64);
  const raw = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) raw[i] = text.charCodeAt(i);
  const numbers = bytes === 1 ? new Int8Array(raw.buffer) : new Int16Array(raw.buffer);
  const missing = -(2 ** (8 * bytes - 1));
  return (i) => (numbers[i] === missing ? NaN : numbers[i] * scale);
}

const fields = Object.fromEntries(Object.entries(JSON.parse(byId("fields").textContent)).map(([name, field]) => [name, unpack(field)]));
const places = unpack(data.pixels.places);
const placeOf = (pixel) => [places(pixel), places(pixel + pixelRows * pixelColumns)];
const mapNumber = () => byId("time").valueAsNumber * levels + byId("height").valueAsNumber;

// The chosen map of a field, as a function of fractional row and column.
function sampler(name) {
  const field = fields[name];
  if (!field) return () => NaN;
  const map = mapNumber();
  const offset = byId("anomaly").checked && name in data.medians ? data.medians[name][map] : 0;
  return (row, column) => {
    let total = 0;
    let weight = 0;
    for (let r = Math.floor(row); r < Math.min(row + 1, rows); r++) {
      for (let c = Math.floor(column); c < Math.min(column + 1, columns); c++) {
        const value = field((map * rows + r) * columns + c);
        const share = (1 - Math.abs(row - r)) * (1 - Math.abs(column - c));
        if (!Number.isNaN(value)) {
          total += share * value;
          weight += share;
        }
      }
    }
    return weight > 0.5 ? total / weight - offset : NaN;
  };
}

function masked(component) {
  const wind = sampler(component);
  const response = sampler(`${component}_response`);
  const threshold = byId("mask").checked ? data.threshold : -Infinity;
  return (row, column) => (response(row, column) < threshold ? NaN : wind(row, column));
}

function paint(panel, caption, sample, low, high) {
  const colours = data.colours[panel.kind];
  const image = new ImageData(pixelColumns, pixelRows);
  for (let pixel = 0; pixel < pixelRows * pixelColumns; pixel++) {
    const [row, column] = placeOf(pixel);
    if (Number.isNaN(row + column)) continue;
    const share = Math.min(Math.max((sample(row, column) - low) / (high - low), 0), 1);
    image.data.set(colours[Math.round(share * (colours.length - 1))] ?? GREY, 4 * pixel);
    image.data[4 * pixel + 3] = 255;
  }
  const small = Object.assign(document.createElement("canvas"), { width: pixelColumns, height: pixelRows });
  small.getContext("2d").putImageData(image, 0, 0);
  panel.context.clearRect(0, 0, ...data.view);
  panel.context.drawImage(small, 0, 0, ...data.view);
  panel.figure.querySelector("figcaption").textContent = caption;
  panel.context.canvas.setAttribute("aria-label", caption);
  const ticks = [low, (low + high) / 2, high];
  panel.figure.querySelectorAll(".ticks span").forEach((tick, n) => (tick.textContent = ticks[n]));
}

function drawArrows(context, reference) {
  const [eastward, northward] = [masked("u"), masked("v")];
  context.beginPath();
  for (const [x, y, row, column, cosine, sine] of data.arrows) {
    const [u, v] = [eastward(row, column), northward(row, column)];
    if (Number.isNaN(u + v)) continue;
    const half = data.arrowLength / reference / 2;
    const [dx, dy] = [half * (u * cosine - v * sine), -half * (u * sine + v * cosine)];
    const head = Math.min(0.8, 4 / Math.hypot(dx, dy));
    context.moveTo(x - dx, y - dy);
    context.lineTo(x + dx, y + dy);
    for (const side of [-0.5, 0.5]) {
      context.moveTo(x + dx, y + dy);
      context.lineTo(x + dx - head * (dx + side * dy), y + dy - head * (dy - side * dx));
    }
  }
  context.stroke();
}

let pointed = null;

function showReadout() {
  const place = pointed === null ? [NaN] : placeOf(pointed).map(Math.round);
  if (place.some(Number.isNaN)) {
    byId("readout").textContent = "Point at a map for the values at a node.";
    return;
  }
  const [latitude, longitude] = data.places.map((values) => values[place[0] * columns + place[1]]);
  const parts = Object.keys(data.medians).map((component) => {
    const [wind, error, response] = ["", "_error", "_response"].map((end) => sampler(component + end)(...place));
    if (Number.isNaN(wind)) return `${component} missing`;
    const doubt = Number.isNaN(error) ? "" : ` ± ${error.toFixed(1)}`;
    const seen = Number.isNaN(response) ? "" : ` (${data.measure} ${response.toFixed(2)})`;
    return `${component} ${wind.toFixed(1)}${doubt} m/s${seen}`;
  });
  byId("readout").textContent = `${latitude}° N, ${longitude}° E: ${parts.join(", ")}`;
}

function makePanel(kind) {
  const figure = byId("panel").content.firstElementChild.cloneNode(true);
  const canvas = figure.querySelector("canvas");
  [canvas.width, canvas.height] = data.view.map((size) => Math.round(SHARPNESS * size));
  canvas.id = `${kind}-map`;
  canvas.addEventListener("pointermove", (event) => {
    const along = (offset, size, count) => Math.min(Math.max(Math.floor((offset / size) * count), 0), count - 1);
    const row = along(event.offsetY, canvas.clientHeight, pixelRows);
    pointed = row * pixelColumns + along(event.offsetX, canvas.clientWidth, pixelColumns);
    showReadout();
  });
  const stops = data.colours[kind].map((colour) => `rgb(${colour})`);
  figure.querySelector(".bar").style.background = `linear-gradient(to right, ${stops})`;
  byId("panels").append(figure);
  const context = canvas.getContext("2d");
  context.scale(SHARPNESS, SHARPNESS);
  return { kind, figure, context };
}

const panels = Object.fromEntries(
  ["wind", "error", "response"].filter((kind) => kind === "wind" || `u_${kind}` in fields).map((kind) => [kind, makePanel(kind)]),
);

function draw() {
  const component = byId("component").value;
  const scales = data.scales[byId("anomaly").checked ? "anomaly" : "full"];
  const labels = { time: data.times[byId("time").value], height: `${data.altitudes[byId("height").value]} km` };
  for (const [id, text] of Object.entries(labels)) {
    byId(`${id}-label`).textContent = text;
    byId(id).setAttribute("aria-valuetext", text);
  }
  const caption = `${NAMES[component]} (m/s); arrows touch at ${scales.arrow} m/s`;
  paint(panels.wind, caption, masked(component), -scales[component], scales[component]);
  drawArrows(panels.wind.context, scales.arrow);
  if (panels.error) paint(panels.error, "Standard error (m/s)", sampler(`${component}_error`), 0, data.errorScales[component]);
  if (panels.response) paint(panels.response, MEASURES[data.measure], sampler(`${component}_response`), 0, 1);
  showReadout();
}

let timer = null;
byId("play").addEventListener("click", () => {
  clearInterval(timer);
  timer = timer ? null : setInterval(() => {
    byId("time").value = (byId("time").valueAsNumber + 1) % steps;
    draw();
  }, FRAME_MS);
  byId("play").textContent = timer ? "Pause" : "Play";
});
for (const component of Object.keys(data.medians)) byId("component").add(new Option(NAMES[component], component));
Object.assign(byId("time"), { max: steps - 1, value: data.first[0] });
Object.assign(byId("height"), { max: levels - 1, value: data.first[1] });
for (const id of ["time", "height", "component", "anomaly", "mask"]) byId(id).addEventListener("input", draw);
draw();
