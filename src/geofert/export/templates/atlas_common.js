// What the atlas's scripts share. Text only ever enters the page as text nodes, never as markup.

const byId = id => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const html = (tag, ...rest) => filled(document.createElement(tag), ...rest);
const svg = (tag, ...rest) => filled(document.createElementNS(byId("map").namespaceURI, tag), ...rest);

function filled(element, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean));
  return element;
}

function legendKey(label, colour, kind = "") {
  return html("li", {}, html("i", { class: `key ${kind}`, style: colour ? `background: ${colour}` : "" }), label);
}

/** The largest of 1, 2 or 5 times a power of ten that is no more than the limit. */
function roundStep(limit) {
  const unit = 10 ** Math.floor(Math.log10(limit));
  return unit * ([5, 2].find(factor => factor * unit <= limit) ?? 1);
}

/** The position of the year that is nearest to a calendar year, or else of the latest. */
function nearestYear(years, year) {
  const gaps = years.map(own => Math.abs(own - year));
  return year === null ? gaps.length - 1 : gaps.lastIndexOf(Math.min(...gaps));
}

function inflated(id) {
  const letters = atob(byId(id).textContent);
  const bytes = new Uint8Array(letters.length).map((_, place) => letters.charCodeAt(place));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

/** Whole numbers by year and place, as atlas/packing.py describes. */
function matrixIn(bytes, start, width, years, places) {
  let before = [];
  return Array.from({ length: years }, (_, year) => {
    before = Array.from({ length: places }, (_, place) => {
      let code = 0;
      for (let byte = width - 1; byte >= 0; byte--) code = 256 * code + bytes[start + (byte * years + year) * places + place];
      return code ? (before[place] ?? 0) + (code % 2 ? (code - 1) / 2 : -code / 2) : null;
    });
    return before;
  });
}

/** The data of atlas/report.py, and how to word it. A year, an area or a group is a position in its lists. */
class Results {
  static async unpack() {
    const bytes = new Uint8Array(await inflated("matrices").arrayBuffer());
    const data = JSON.parse(await inflated("data").text(), (_, value) => (value?.matrix ? matrixIn(bytes, ...value.matrix) : value));
    return Object.assign(new Results(), data);
  }

  say(key, ...values) {
    return this.words[key].replace(/\{\}/g, () => values.shift());
  }

  heading(text, period) {
    const dated = period ? this.say("in_year", text, period) : text;
    return this.isSimulated ? this.say("simulated", dated) : dated;
  }

  name(area) {
    return this.names[area] ?? this.landNames[area - this.names.length];
  }

  isGroup(area) {
    return area !== null && area >= this.firstGroup && area < this.codes.length;
  }

  figure(id) {
    return this.figures.find(figure => figure.id === id);
  }

  /** The group of all areas, or -1. */
  get nationGroup() {
    return this.codes.indexOf("nation", this.firstGroup);
  }

  /** What an area is told in the year nearest to this one. */
  card(area, year) {
    const { years, parts } = this.cards;
    const when = nearestYear(years, year);
    const said = Object.entries(parts).map(([key, { texts, told }]) => [key, texts[told[when][area]]]);
    return { year: years[when], ...Object.fromEntries(said) };
  }

  /** What tells an area from its namesakes. */
  details(area) {
    const kind = this.isGroup(area) ? this.layers.groups.name : this.codes[area];
    const all = [...this.otherNames[area], this.regions[area], kind];
    return all.filter(text => text && text !== this.name(area)).join(" · ");
  }

  zoneName(area) {
    const zone = this.zoneOfArea[area];
    return zone >= 0 ? `${this.zoneCodes[zone]} ${this.zoneNames[zone]}` : this.say("in_no_zone");
  }

  nearest(figure, year) {
    return nearestYear(figure.years, year);
  }

  number(figure, whole) {
    const digits = { minimumFractionDigits: figure.decimals, maximumFractionDigits: figure.decimals };
    figure.format ??= new Intl.NumberFormat("en", digits);
    return figure.format.format(whole / 10 ** figure.decimals).replace("-", "−");
  }

  isOutsideZones(figure, area) {
    return figure.layer === "zones" && this.zoneOfArea[area] < 0;
  }

  /** Whether the figure is of the other kind of place: of groups for an area, or of areas for a group. */
  isOfOthers(figure, area) {
    return area < this.codes.length && (figure.layer === "groups") !== this.isGroup(area);
  }

  isUnreliable(figure, when, area) {
    return Boolean(figure.unreliable?.[when].includes(area));
  }

  value(figure, when, area) {
    if (this.isOutsideZones(figure, area)) return this.say("in_no_zone");
    if (!figure.values) return figure.shades[figure.classes[when][area]]?.[0] ?? this.say("no_data");
    const whole = figure.values[when][area] ?? null;
    if (whole === null) return this.say("no_data");
    const extreme = figure.extremes?.[[0, 10 ** figure.decimals].indexOf(whole)]; // nothing is certain
    return extreme ?? this.number(figure, whole);
  }

  interval(figure, when, area) {
    const ends = [figure.lower?.[when][area] ?? null, figure.upper?.[when][area] ?? null];
    return ends.includes(null) ? "" : ends.map(end => this.number(figure, end)).join(ends[0] < 0 ? " – " : "–");
  }

  valueWithInterval(figure, when, area) {
    const interval = this.interval(figure, when, area);
    return this.value(figure, when, area) + (interval && ` (${interval})`);
  }

  colour(figure, when, area) {
    if (this.isOutsideZones(figure, area) || this.isOfOthers(figure, area)) return this.colours.blank;
    return figure.shades[figure.classes[when][area]]?.[1] ?? this.colours.noData;
  }
}
