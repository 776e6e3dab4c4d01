// Mouse, touch, buttons and keyboard on the map.

const DRAG_PIXELS = 6; // a press that moves less is a click
const KEY_PIXELS = 60;

function listenToMap(map, { onPoint, onChoose }) {
  const element = map.element;
  const pressed = new Map();
  let travelled = 0;

  function pixelOf(event) {
    const { left, top } = element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  function areaAt([x, y]) {
    const { left, top } = element.getBoundingClientRect();
    const area = document.elementFromPoint(left + x, top + y)?.dataset.area;
    return area === undefined ? null : Number(area);
  }

  /** The middle of the fingers, and how far two of them are apart. */
  function grip() {
    const [first, second = first] = pressed.values();
    const middle = first.map((value, axis) => (value + second[axis]) / 2);
    return { middle, span: Math.hypot(first[0] - second[0], first[1] - second[1]) };
  }

  element.addEventListener("pointerdown", event => {
    if (event.button !== 0) return;
    travelled = pressed.size ? Infinity : 0;
    pressed.set(event.pointerId, pixelOf(event));
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("pointermove", event => {
    const pixel = pixelOf(event);
    if (!pressed.has(event.pointerId)) return onPoint(areaAt(pixel), pixel);
    const before = grip();
    pressed.set(event.pointerId, pixel);
    const after = grip();
    const shift = after.middle.map((value, axis) => value - before.middle[axis]);
    travelled += Math.hypot(...shift);
    if (travelled < DRAG_PIXELS) return;
    onPoint(null);
    if (before.span && after.span) map.zoomBy(after.span / before.span, before.middle);
    map.moveBy(shift);
  });
  element.addEventListener("pointerup", event => {
    if (!pressed.delete(event.pointerId) || travelled >= DRAG_PIXELS) return;
    const pixel = pixelOf(event);
    onChoose(areaAt(pixel));
    onPoint(areaAt(pixel), pixel); // on a phone the figures are below the fold
  });
  element.addEventListener("pointercancel", event => pressed.delete(event.pointerId));
  // Else Chromium flings unseen after a quick drag, and takes the next tap only to stop that.
  const keepFromBrowser = event => map.zoom > 1 && event.cancelable && event.preventDefault();
  element.addEventListener("touchmove", keepFromBrowser, { passive: false });
  element.addEventListener("pointerleave", event => event.pointerType === "touch" || onPoint(null));
  element.addEventListener("dblclick", event => map.zoomBy(2, pixelOf(event)));

  function onWheel(event) {
    if (event.deltaY >= 0 && map.zoom === 1) return; // nothing to zoom out to, so the page scrolls
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    const speed = event.ctrlKey ? 0.01 : 0.003; // a pinch on a touchpad comes in small steps, with ctrlKey
    onPoint(null);
    map.zoomBy(Math.exp(clamp(-pixels * speed, -0.7, 0.7)), pixelOf(event));
  }
  element.addEventListener("wheel", onWheel, { passive: false });

  const middle = () => map.pixels.map(side => side / 2);
  const keys = {
    ArrowLeft: () => map.moveBy([KEY_PIXELS, 0]),
    ArrowRight: () => map.moveBy([-KEY_PIXELS, 0]),
    ArrowUp: () => map.moveBy([0, KEY_PIXELS]),
    ArrowDown: () => map.moveBy([0, -KEY_PIXELS]),
    "+": () => map.zoomBy(2),
    "=": () => map.zoomBy(2),
    "-": () => map.zoomBy(0.5),
    0: () => map.zoomBy(0),
    Enter: () => onChoose(areaAt(middle())),
    Escape: () => onChoose(null),
  };
  element.addEventListener("keydown", event => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
    onPoint(areaAt(middle()), middle());
  });
  element.addEventListener("blur", () => onPoint(null));
  for (const [id, key] of Object.entries({ zoom_in: "+", zoom_out: "-", whole: 0 })) {
    byId(id).addEventListener("click", () => {
      onPoint(null);
      keys[key]();
    });
  }
}
