// The map: its shapes, the part in view, and the names that fit.

const DEEPEST_SCALE = 1; // pixels to a step of the page, beyond which the steps would show
const LABEL_HEIGHT = 16;
const MOST_LABELS = 200;

class MapView {
  constructor(results) {
    Object.assign(this, results.map, { results, element: byId("map"), chosenArea: null, layer: null, onMove() {} });
    this.shapes = this.areas.paths.map((path, area) => svg("path", { d: path, "data-area": area }));
    // Groups lie over the areas, and small groups over the large ones that they overlap.
    const height = area => (results.isGroup(area) ? 1 / (this.areas.places[area]?.[2] || 1) : 0);
    const order = [...this.shapes.keys()].sort((first, second) => height(first) - height(second));
    for (const area of order) byId("shapes").append(this.shapes[area]);
    this.shapes.forEach((shape, area) => results.isGroup(area) && shape.classList.add("group"));
    byId("regions").setAttribute("d", this.regions);
    byId("zone-borders").setAttribute("d", this.zones.paths.join(""));
    this.insets = this.frames.slice(1);
    for (const { box: [x, y, width, height], bar } of this.insets) {
      byId("insets").append(svg("rect", { x, y, width, height }));
      if (bar) byId("insets").append(svg("path", { d: `M${bar[0]} ${bar[1]}h${bar[2]}` }));
    }
    this.ruler = document.createElement("canvas").getContext("2d");
    this.ruler.font = `12px ${getComputedStyle(this.element).fontFamily}`;
    this.zoom = 1;
    this.centre = this.size.map(side => side / 2);
    this.measure();
    new ResizeObserver(() => this.measure()).observe(byId("view"));
  }

  measure() {
    this.pixels = [byId("view").clientWidth, byId("view").clientHeight];
    this.wholeScale = 0.98 * Math.min(...this.pixels.map((side, axis) => side / this.size[axis]));
    if (this.wholeScale) this.look(this.centre, this.zoom);
  }

  get scale() {
    return this.wholeScale * this.zoom;
  }

  toPixels(point) {
    return point.map((value, axis) => (value - this.centre[axis]) * this.scale + this.pixels[axis] / 2);
  }

  toPage(pixel) {
    return pixel.map((value, axis) => (value - this.pixels[axis] / 2) / this.scale + this.centre[axis]);
  }

  limited(zoom) {
    return clamp(zoom, 1, DEEPEST_SCALE / this.wholeScale);
  }

  look(centre, zoom) {
    this.zoom = this.limited(zoom);
    // The whole map stays in the middle; the closer the view, the nearer to the edge it may go.
    const freedom = 1 - 1 / this.zoom ** 2;
    this.centre = centre.map((value, axis) => {
      const half = this.size[axis] / 2;
      return clamp(value, half * (1 - freedom), half * (1 + freedom));
    });
    this.draw();
    this.onMove();
  }

  /** Zoom so that what is under a pixel stays there. */
  zoomBy(factor, pixel = this.pixels.map(side => side / 2)) {
    const zoom = this.limited(this.zoom * factor);
    const fixed = this.toPage(pixel);
    this.look(fixed.map((value, axis) => value + (this.centre[axis] - value) * (this.zoom / zoom)), zoom);
  }

  moveBy(pixels) {
    this.look(this.centre.map((value, axis) => value - pixels[axis] / this.scale), this.zoom);
  }

  /** Bring a place into the middle, where it takes a share of the view. */
  goTo(place, share) {
    if (!place) return;
    const [left, top, right, bottom] = place.slice(3);
    const scale = share * Math.min(this.pixels[0] / (right - left), this.pixels[1] / (bottom - top));
    this.look([(left + right) / 2, (top + bottom) / 2], scale / this.wholeScale);
  }

  paint(colours, hatched, layer) {
    const showsZones = layer === "zones";
    this.layer = layer;
    byId("shapes").classList.toggle("grouped", layer === "groups");
    this.shapes.forEach((shape, area) => shape.setAttribute("fill", colours[area]));
    byId("unreliable").setAttribute("d", hatched.map(area => this.areas.paths[area]).join(""));
    byId("zone-borders").style.display = showsZones ? "" : "none";
    byId("regions").style.opacity = showsZones || layer === "groups" ? 0.3 : 1;
    this.draw();
  }

  outline(id, area) {
    byId(id).setAttribute("d", this.areas.paths[area] ?? "");
  }

  choose(area) {
    this.chosenArea = area;
    this.outline("chosen", area);
    this.outline("chosen-halo", area);
    this.draw();
  }

  draw() {
    const [left, top] = this.toPixels([0, 0]);
    byId("page").setAttribute("transform", `translate(${left} ${top}) scale(${this.scale})`);
    byId("hatch").setAttribute("patternTransform", `scale(${1 / this.scale}) rotate(45)`);
    // Borders thin out where areas are small on the screen, so as not to hide their colours.
    const typicalSide = (this.scale * this.size[0]) / Math.sqrt(this.shapes.length);
    byId("shapes").style.strokeWidth = clamp(typicalSide / 100, 0.1, 0.9);
    byId("regions").style.strokeWidth = clamp(typicalSide / 50, 0.25, 1.3);
    this.element.classList.toggle("zoomed", this.zoom > 1);
    byId("labels").replaceChildren(...this.insetNotes(), ...this.labels());
    this.drawScaleBar();
  }

  insetNotes() {
    const note = ([x, y], text) => svg("text", { x, y, class: "note" }, text);
    return this.insets.flatMap(({ box, label, bar }) => {
      const [left, top] = this.toPixels(box.slice(0, 2));
      const lines = label.split("\n");
      const fits = text => 0.83 * this.ruler.measureText(text).width < box[2] * this.scale + 8;
      const notes = lines.every(fits) ? lines.map((line, row) => note([left + 3, top + 11 * (row + 1)], line)) : [];
      if (!bar) return notes;
      const [x, y] = this.toPixels(bar.slice(0, 2));
      return [...notes, note([x, y - 3], bar[3])];
    });
  }

  /** The names that fit their shapes and cover no other, the chosen area's first. */
  labels() {
    const candidates = [];
    const offer = (place, text, isChosen) => {
      if (!place || (!isChosen && place[2] * this.scale < 22)) return;
      const [x, y] = this.toPixels(place.slice(0, 2));
      if (x < 0 || y < 0 || x > this.pixels[0] || y > this.pixels[1]) return;
      const width = this.ruler.measureText(text).width + 6;
      const room = isChosen ? Number.MAX_VALUE : place[2] * this.scale;
      if (width < 1.5 * room) candidates.push({ x, y, width, room, text, isChosen });
    };
    this.areas.places.forEach((place, area) => {
      const isMapped = this.layer !== "zones" && this.results.isGroup(area) === (this.layer === "groups");
      if (isMapped || area === this.chosenArea) offer(place, this.results.name(area), area === this.chosenArea);
    });
    if (this.layer === "zones") this.zones.places.forEach((place, zone) => offer(place, this.results.zoneCodes[zone], false));

    const placed = [];
    for (const one of candidates.sort((first, second) => second.room - first.room)) {
      const covers = other =>
        Math.abs(one.x - other.x) < (one.width + other.width) / 2 && Math.abs(one.y - other.y) < LABEL_HEIGHT;
      if (placed.length < MOST_LABELS && !placed.some(covers)) placed.push(one);
    }
    return placed.map(({ x, y, text, isChosen }) => svg("text", { x, y: y + 4, class: isChosen ? "chosen" : "" }, text));
  }

  /** Insets have scales of their own, so the bar names the one that it is for. */
  drawScaleBar() {
    const [x, y] = this.centre;
    const holdsCentre = ({ box: [left, top, width, height] }) =>
      x > left && x < left + width && y > top && y < top + height;
    const frame = (this.zoom > 1 && this.insets.find(holdsCentre)) || this.frames[0];
    const bar = byId("scale");
    bar.hidden = !frame.metres;
    if (bar.hidden) return;
    const metresInPixel = frame.metres / this.scale;
    const metres = roundStep(Math.min(110, this.pixels[0] / 6) * metresInPixel);
    const distance = metres < 1000 ? `${metres} m` : `${(metres / 1000).toLocaleString("en")} km`;
    bar.firstChild.textContent = `${frame.label} ${distance}`.trim();
    bar.lastChild.style.width = `${metres / metresInPixel}px`;
  }
}
