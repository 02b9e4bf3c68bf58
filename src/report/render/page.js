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
  const readout = add(figure, "text", { x: left + width, y: top + height + 38, "text-anchor": "end", fill: "#57606a" });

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
    readout.textContent = valueAt(pointer(event)).map((value) => +value.toPrecision(4)).join(", ");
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
  figure.addEventListener("pointerleave", () => (readout.textContent = ""));
  figure.addEventListener("dblclick", () => show(whole));
  for (const key of figure.querySelectorAll(".key")) {
    key.addEventListener("click", () => {
      const both = figure.querySelectorAll(`[data-series="${key.dataset.series}"]`);
      both.forEach((element) => element.classList.toggle("off"));
    });
  }
}

document.querySelectorAll("svg[data-zoom]").forEach(makeZoomable);
