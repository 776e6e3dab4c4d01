// What is chosen, and keeping the page and its address in step with it.

class Atlas {
  constructor(results) {
    this.results = results;
    this.map = new MapView(results);
    this.indicators = results.figures.filter(figure => figure.shades);
    this.state = {};
    this.table = new TableView(results, {
      onRow: area => this.leaveTable(() => this.visit(area)),
      onChange: change => {
        Object.assign(this.state, change, { section: "table" });
        this.table.show(this.state);
        this.address.amend();
      },
    });
    this.address = new Address(() => this.describe(), view => this.restore(view));
    this.listen();
    this.address.follow();
  }

  /** The whole view, as the address holds it. */
  describe() {
    const { results, map } = this;
    const { figure, count, year, area, offersAll, open, filter, sort, section } = this.state;
    return {
      [results.isGroup(area) ? "group" : "area"]: results.codes[area],
      year,
      indicator: figure?.id,
      map: (map.zoom > 1 || area !== null) && [map.zoom.toFixed(2), ...map.centre.map(Math.round)].join("_"),
      count: count !== this.leadingCount(figure) && count?.id,
      all: offersAll && 1,
      open: [...open].join(" "),
      filter,
      sort,
      section,
    };
  }

  /** Show what an address describes. What it leaves out, or gets wrong, is as on opening the file. */
  restore(view) {
    const { results, map, state } = this;
    const area = view.group
      ? results.codes.indexOf(view.group, results.firstGroup)
      : results.codes.indexOf(view.area);
    Object.assign(state, {
      figure: null,
      year: Number(view.year) || null,
      area: area < 0 ? null : area,
      offersAll: Boolean(view.all),
      open: new Set(view.open?.split(" ")),
      filter: view.filter ?? "",
      sort: view.sort ?? "",
      section: view.section,
    });
    const asked = this.indicators.find(figure => figure.id === view.indicator);
    this.setFigure(asked ?? this.firstIndicator(state.area));
    state.count = results.figures.find(figure => figure.id === view.count && !figure.shades) ?? state.count;
    byId("details").open = state.open.has("details");
    byId("find").value = "";
    map.choose(state.area);
    this.update();

    const [zoom, ...centre] = (view.map ?? "").split("_").map(Number);
    if (centre.length === 2 && [zoom, ...centre].every(Number.isFinite)) map.look(centre, zoom);
    else if (map.areas.places[state.area]) map.goTo(map.areas.places[state.area], 0.25);
    else map.zoomBy(0);

    const unknown = area < 0 && (view.group || view.area);
    byId("unknown").hidden = !unknown;
    if (unknown) byId("unknown").textContent = results.say("atlas_unknown_area", unknown);
    if (byId(state.section)) return this.revealSection();
    scrollTo(0, 0);
    if (unknown) byId("unknown").scrollIntoView({ block: "nearest" });
    this.revealCard();
  }

  /** The map that the file is about, unless that is of another kind of place than this one. */
  firstIndicator(area) {
    const fitting = this.indicators.filter(figure => area === null || !this.results.isOfOthers(figure, area));
    return fitting.find(figure => figure.layer === this.results.leadingLayer) ?? fitting[0];
  }

  leadingCount(figure) {
    const count = this.results.figure(`${figure?.layer}.${figure?.layer === "projection" ? "population" : "births"}`);
    return count && !count.shades ? count : null;
  }

  offerIndicators() {
    const { figure: shown, offersAll } = this.state;
    const offered = this.indicators.filter(figure => offersAll || figure.isPlain || figure === shown);
    const groups = Object.entries(this.results.layers).map(([layer, { name }]) => {
      const options = offered.filter(one => one.layer === layer).map(one => html("option", { value: one.id }, one.name));
      return options.length ? html("optgroup", { label: name }, ...options) : "";
    });
    const choice = byId("indicator");
    if (choice.length !== offered.length || offered.some((one, place) => choice[place].value !== one.id)) {
      choice.replaceChildren(...groups);
    }
    choice.value = shown?.id;
    byId("every").checked = offersAll;
    byId("every-label").hidden = this.indicators.every(figure => figure.isPlain);
  }

  listen() {
    const { results, map, state, address } = this;
    const onChoose = area => this.step(() => this.choose(area));
    listenToMap(map, { onPoint: (area, pixel) => this.point(area, pixel), onChoose });
    map.onMove = () => address.amendSoon();
    listenToFinder(results, area => this.step(() => this.visit(area)));
    byId("indicator").addEventListener("change", event => this.step(() => this.show(results.figure(event.target.value))));
    byId("every").addEventListener("change", event => {
      state.offersAll = event.target.checked;
      this.offerIndicators();
      address.amend();
    });
    byId("year").addEventListener("input", event => {
      address.hold(); // one drag is one step back
      state.year = state.figure.years[event.target.value];
      this.update();
    });
    byId("year").addEventListener("change", () => this.step(() => {}));
    const onToggle = ({ target: { id, open } }) => {
      if (state.open.has(id) === open) return;
      state.open[open ? "add" : "delete"](id);
      address.amend();
    };
    document.addEventListener("toggle", onToggle, true);
    for (const link of document.querySelectorAll("nav a")) {
      const section = link.hash.slice(1);
      address.link(link, { section }, () => this.step(() => this.revealSection(), section));
    }
    const ofZones = this.indicators.find(figure => figure.layer === "zones");
    if (!ofZones) return;
    listenToRows(byId("zones"), row => {
      const visitZone = () => {
        this.show(ofZones);
        map.goTo(map.zones.places[row], 0.7);
      };
      this.leaveTable(visitZone, "zones");
    });
  }

  /** Make a change that Back undoes. */
  step(change, section = null) {
    this.address.hold();
    this.state.section = section;
    byId("unknown").hidden = true;
    change();
    this.address.advance();
  }

  /** Go from a row to the map, so that Back returns to the table. */
  leaveTable(change, section = "table") {
    this.state.section = section;
    this.address.amend();
    byId("atlas").scrollIntoView();
    this.step(change);
  }

  revealSection() {
    const section = byId(this.state.section);
    if (section.closest("#details")) {
      byId("details").open = true;
      this.state.open.add("details");
    }
    section.scrollIntoView();
  }

  /** On a narrow screen the card lies under the map, out of sight. */
  revealCard() {
    const card = byId("card");
    if (card.hidden || byId("side").offsetTop <= byId("view").offsetTop) return;
    card.focus({ preventScroll: true }); // which also puts a phone's keyboard away
    card.scrollIntoView();
    // Firefox then scrolls back to the search box, whose text has just changed.
    requestAnimationFrame(() => setTimeout(() => card.scrollIntoView()));
  }

  setFigure(figure) {
    const { results, state } = this;
    if (figure?.layer !== state.figure?.layer || !figure) {
      state.count = this.leadingCount(figure);
      if (state.figure && !figure.years.includes(state.year)) state.year = null;
    }
    state.figure = figure ?? null;
    if (figure) state.year = figure.years[results.nearest(figure, state.year)];
  }

  /** Map an indicator, or chart a count. */
  show(figure) {
    if (figure.shades) this.setFigure(figure);
    else this.state.count = figure;
    this.update();
  }

  choose(area) {
    this.state.area = area !== null && area < this.results.codes.length ? area : null;
    this.map.choose(this.state.area);
    this.updateCard();
    byId("side").scrollTop = 0;
  }

  visit(area) {
    const { figure } = this.state;
    const fitting = figure && this.results.isOfOthers(figure, area) && this.firstIndicator(area);
    if (fitting) this.show(fitting);
    this.point(null);
    this.choose(area);
    const place = this.map.areas.places[area];
    this.map.goTo(place, this.results.isGroup(area) ? 0.6 : 0.25);
    this.revealCard();
  }

  point(area, pixel) {
    const { results, map } = this;
    const { figure, year } = this.state;
    const tip = byId("tip");
    map.outline("pointed", area);
    tip.hidden = area === null;
    if (tip.hidden) return;
    const lines = [html("b", {}, results.name(area)), ` ${results.regions[area] ?? ""}`];
    if (figure && !results.isOfOthers(figure, area)) {
      const when = results.nearest(figure, year);
      if (figure.layer === "zones" && results.zoneOfArea[area] >= 0) lines.push(html("div", {}, results.zoneName(area)));
      lines.push(html("div", {}, results.heading(results.valueWithInterval(figure, when, area))));
      if (figure.id === results.headline && area < results.firstGroup) lines.push(html("div", {}, results.card(area, year).compared));
      if (results.isUnreliable(figure, when, area)) lines.push(html("div", {}, results.say("unreliable")));
    }
    tip.replaceChildren(...lines);
    const [x, y] = pixel;
    const above = y - tip.offsetHeight - 14;
    tip.style.left = `${clamp(x + 12, 0, map.pixels[0] - tip.offsetWidth)}px`;
    tip.style.top = `${above < 0 ? y + 22 : above}px`;
  }

  update() {
    const { results, map } = this;
    const { figure, year } = this.state;
    this.point(null);
    this.updateCard();
    this.table.show(this.state);
    this.offerIndicators();
    if (!figure) {
      map.paint(map.shapes.map(() => results.colours.blank), [], null);
      byId("legend").textContent = results.say("atlas_no_indicator");
      byId("indicator").disabled = byId("year").disabled = true;
      return;
    }
    const when = results.nearest(figure, year);
    const colours = map.shapes.map((_, area) => results.colour(figure, when, area));
    const hatched = figure.unreliable?.[when] ?? [];
    map.paint(colours, hatched, figure.layer);

    const keys = figure.shades.map(([label, colour]) => legendKey(label, colour));
    if (figure.layer === "zones") keys.push(legendKey(results.say("in_no_zone"), results.colours.blank));
    if (colours.some((colour, area) => colour === results.colours.noData && map.areas.places[area])) keys.push(legendKey(results.say("no_data"), results.colours.noData));
    if (hatched.length) keys.push(legendKey(results.say("unreliable"), null, "hatched"));
    const title = results.heading(figure.names[when], figure.periods[when]);
    byId("legend").replaceChildren(html("b", {}, title), html("ul", { class: "keys" }, ...keys));

    byId("period").textContent = figure.periods[when];
    const slider = byId("year");
    Object.assign(slider, { max: figure.years.length - 1, value: when, hidden: figure.years.length < 2 });
    slider.setAttribute("aria-valuetext", figure.periods[when]);
    byId("years").hidden = !figure.periods[when];
  }

  updateCard() {
    const onFigure = figure => this.step(() => this.show(figure));
    const onClose = () => {
      this.step(() => this.choose(null));
      byId("controls").scrollIntoView({ block: "nearest" });
    };
    showCard(this.results, this.state, { onFigure, onClose });
  }
}

if (window.DecompressionStream) {
  byId("needs-script").hidden = true;
  Results.unpack().then(results => {
    byId("atlas").hidden = byId("table-tools").hidden = false;
    new Atlas(results);
  });
}
