"use strict";
// Zooms a figure by moving its points and redrawing its ticks, so lines and markers keep their size.

function roundTicks(low, high) {
  const least = (high - low) / 7;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((size) => size >= least);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    ticks.push([n * step, (n * step).toFixed(decimals)]);
  }
  return ticks;
}

function makeZoomable(figure) {
  const area = figure.querySelector(".area");
  const ticks = figure.querySelector(".ticks");
  const [left, top, width, height] = ["x", "y", "width", "height"].map((n) => +area.getAttribute(n));
  const [xLow, xHigh, yLow, yHigh] = figure.dataset.zoom.split(" ").map(Number);
  const add = (parent, tag, attributes, text = "") => {
    const element = parent.appendChild(document.createElementNS(figure.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return element;
  };
  const box = add(area, "rect", { fill: "#0072b2", opacity: 0.15 });

  // The view is the rectangle of the unzoomed area that fills it.
  const whole = { x: 0, y: 0, width, height };
  let view = whole;
  let shapes = null;
  let dragStart = null;
  const unzoomed = ([x, y]) => [view.x + (x * view.width) / width, view.y + (y * view.height) / height];
  const zoomed = ([x, y]) => [((x - view.x) * width) / view.width, ((y - view.y) * height) / view.height];
  const valueAt = (point) => {
    const [x, y] = unzoomed(point);
    return [xLow + (x / width) * (xHigh - xLow), yHigh - (y / height) * (yHigh - yLow)];
  };
  const pointer = (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(figure.getScreenCTM().inverse());
    return [Math.min(Math.max(at.x - left, 0), width), Math.min(Math.max(at.y - top, 0), height)];
  };

  function show(next) {
    shapes ??= [...area.querySelectorAll("polyline, .mark")].map((element) => {
      const text = element.getAttribute("points") ?? element.getAttribute("transform");
      return [element, text.match(/[-\d.]+[, ][-\d.]+/g).map((pair) => pair.split(/[, ]/).map(Number))];
    });
    view = next;
    area.setAttribute("overflow", view === whole ? "visible" : "hidden");
    for (const [element, points] of shapes) {
      const moved = points.map(zoomed).join(" ");
      if (element.tagName === "polyline") element.setAttribute("points", moved);
      else element.setAttribute("transform", `translate(${moved})`);
    }
    const [[x0, y1], [x1, y0]] = [valueAt([0, 0]), valueAt([width, height])];
    area.dataset.scale = [x0, x1, y0, y1].join(" ");
    ticks.replaceChildren();
    for (const [value, label] of roundTicks(x0, x1)) {
      const x = ((value - x0) / (x1 - x0)) * width;
      add(ticks, "path", { d: `M${x} 0V${height}`, stroke: "#e3e6ea" });
      add(ticks, "text", { x, y: height + 17, "text-anchor": "middle" }, label);
    }
    for (const [value, label] of roundTicks(y0, y1)) {
      const y = ((y1 - value) / (y1 - y0)) * height;
      add(ticks, "path", { d: `M0 ${y}H${width}`, stroke: "#e3e6ea" });
      add(ticks, "text", { x: -6, y: y + 4.5, "text-anchor": "end" }, label);
    }
  }

  // A drag that is nearly level or nearly upright zooms only along itself.
  function selection(end) {
    const side = (axis, full) => {
      const length = Math.abs(end[axis] - dragStart[axis]);
      return length < 10 ? [0, full] : [Math.min(end[axis], dragStart[axis]), length];
    };
    const [[x, w], [y, h]] = [side(0, width), side(1, height)];
    return w === width && h === height ? null : { x, y, width: w, height: h };
  }
  const drawBox = (chosen) => {
    for (const name in whole) box.setAttribute(name, chosen ? chosen[name] : 0);
  };

  figure.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || event.target.closest(".key")) return;
    dragStart = pointer(event);
    if (event.isTrusted) figure.setPointerCapture(event.pointerId);
  });
  figure.addEventListener("pointermove", (event) => {
    if (dragStart) drawBox(selection(pointer(event)));
  });
  figure.addEventListener("pointerup", (event) => {
    const chosen = dragStart && selection(pointer(event));
    dragStart = null;
    drawBox(null);
    if (!chosen) return;
    const [x, y] = unzoomed([chosen.x, chosen.y]);
    const next = { x, y, width: (chosen.width * view.width) / width, height: (chosen.height * view.height) / height };
    // The points are stored to a hundredth of a pixel.
    if (Math.min(next.width, next.height) > 0.5) show(next);
  });
  figure.addEventListener("pointercancel", () => drawBox((dragStart = null)));
  figure.addEventListener("dblclick", () => show(whole));
  for (const key of figure.querySelectorAll(".key")) {
    key.addEventListener("click", () => {
      const both = figure.querySelectorAll(`[data-series="${key.dataset.series}"]`);
      both.forEach((element) => element.classList.toggle("off"));
    });
  }
}

// The height of a line at x, or null beyond its ends.
function heightAt(points, x) {
  const next = points.findIndex((point) => point.x >= x);
  if (next < 1) return null;
  const [a, b] = [points[next - 1], points[next]];
  return a.y + ((b.y - a.y) * (x - a.x)) / (b.x - a.x);
}

// What the lines of an area show at x, which counts from the figure's left edge.
function readArea(area, x) {
  const [left, width, height] = ["x", "width", "height"].map((name) => +area.getAttribute(name));
  const [xLow, xHigh, yLow, yHigh] = area.dataset.scale.split(" ").map(Number);
  // The points are stored to a hundredth of a pixel, which more digits would overstate.
  const text = (value) => (value >= 1000 ? Math.round(value) : +value.toPrecision(3));
  const valueOf = (points) => {
    const y = heightAt(points, x - left);
    return y === null ? null : yHigh - (y / height) * (yHigh - yLow);
  };
  const lines = [];
  for (const line of area.querySelectorAll(".series:not(.off) polyline")) {
    // A filled layer goes out along its top and back along its floor.
    const points = [...line.points];
    const floor = line.matches(".filled") ? valueOf(points.splice(points.length / 2).reverse()) : 0;
    const value = valueOf(points);
    if (value !== null) lines.push(`${line.parentNode.dataset.name}: ${text(value - floor)}`);
  }
  const isInside = x >= left && x <= left + width && lines.length > 0;
  const across = `${area.dataset.x}: ${+(xLow + ((x - left) / width) * (xHigh - xLow)).toPrecision(4)}`;
  return isInside ? { across, lines, unit: area.dataset.y } : null;
}

function makeReadable(figure, tip) {
  const areas = [...figure.querySelectorAll("[data-scale]")];
  figure.addEventListener("pointermove", (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(figure.getScreenCTM().inverse());
    const read = areas.map((area) => readArea(area, at.x)).filter(Boolean);
    const lines = read.flatMap(({ lines, unit }) => (areas.length > 1 ? [`${lines} ${unit.toLowerCase()}`] : lines));
    tip.hidden = read.length === 0;
    tip.textContent = [read[0]?.across, ...lines].join("\n");
    const place = (pointer, size, room) => Math.max(0, pointer + 16 + size < room ? pointer + 16 : pointer - 16 - size);
    tip.style.left = "0";
    tip.style.left = `${place(event.clientX, tip.offsetWidth, innerWidth)}px`;
    tip.style.top = `${place(event.clientY, tip.offsetHeight, innerHeight)}px`;
  });
  figure.addEventListener("pointerleave", () => (tip.hidden = true));
}

// A table that is wider than the page becomes a card for each row.
function fitTables() {
  const tables = [...document.querySelectorAll(".table")];
  tables.forEach((table) => table.classList.remove("cards"));
  tables.filter((table) => table.scrollWidth > table.clientWidth).forEach((table) => table.classList.add("cards"));
}

{
  const tip = Object.assign(document.createElement("div"), { className: "tip", hidden: true });
  document.body.append(tip);
  document.querySelectorAll("svg[data-zoom]").forEach(makeZoomable);
  document.querySelectorAll("figure > svg").forEach((figure) => makeReadable(figure, tip));
  addEventListener("resize", fitTables);
  addEventListener("toggle", fitTables, true);
  fitTables();
}
