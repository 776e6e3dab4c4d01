// What is chosen (an indicator, a year and an area), and keeping the page in step with it.

class Atlas {
  constructor(results) {
    this.results = results;
    this.map = new MapView(results);
    this.indicators = results.figures.filter(figure => figure.shades);
    this.state = { figure: null, count: null, year: null, area: null };
    this.offerIndicators();
    this.listen();

    const linked = new URLSearchParams(location.hash.slice(1));
    this.state.year = Number(linked.get("year")) || null;
    this.show(this.indicators.find(figure => figure.id === linked.get("indicator")) ?? this.indicators[0]);
    const area = results.codes.indexOf(linked.get("area"));
    if (area >= 0) this.visit(area);
  }

  offerIndicators() {
    for (const [layer, { name }] of Object.entries(this.results.layers)) {
      const figures = this.indicators.filter(figure => figure.layer === layer);
      const options = figures.map(figure => html("option", { value: figure.id }, figure.name));
      if (options.length) byId("indicator").append(html("optgroup", { label: name }, ...options));
    }
  }

  listen() {
    const { results, map, state } = this;
    listenToMap(map, { onPoint: (area, pixel) => this.point(area, pixel), onChoose: area => this.choose(area) });
    listenToFinder(results, area => this.visit(area));
    byId("indicator").addEventListener("change", event => {
      this.show(this.indicators.find(figure => figure.id === event.target.value));
      this.remember();
    });
    byId("year").addEventListener("input", event => {
      state.year = state.figure.years[event.target.value];
      this.update();
    });
    byId("year").addEventListener("change", () => this.remember());
    this.linkRows("areas", row => this.visit(row));
    const ofZones = this.indicators.find(figure => figure.layer === "zones");
    if (!ofZones) return;
    this.linkRows("zones", row => {
      this.show(ofZones);
      map.goTo(map.zones.places[row], 0.7);
    });
  }

  /** The tables list the areas and zones in the order of the data. */
  linkRows(id, onRow) {
    byId(id).classList.add("linked");
    byId(id).tBodies[0].addEventListener("click", event => {
      if (!getSelection().isCollapsed) return; // the reader is copying a figure
      onRow(event.target.closest("tr").sectionRowIndex);
      byId("atlas").scrollIntoView();
    });
  }

  /** Map an indicator, or chart a count. */
  show(figure) {
    const { results, state } = this;
    if (figure && !figure.shades) {
      state.count = figure;
    } else if (figure) {
      if (figure.layer !== state.figure?.layer) {
        const counts = results.figures.filter(one => one.layer === figure.layer && !one.shades);
        const leading = `${figure.layer}.${figure.layer === "projection" ? "population" : "births"}`;
        state.count = counts.find(one => one.id === leading) ?? null;
        if (state.figure) state.year = null;
      }
      state.figure = figure;
      state.year = figure.years[results.nearest(figure, state.year)];
    }
    this.update();
  }

  choose(area) {
    this.state.area = area !== null && area < this.results.codes.length ? area : null;
    this.map.choose(this.state.area);
    this.updateCard();
    byId("side").scrollTop = 0;
    this.remember();
  }

  visit(area) {
    this.point(null);
    this.choose(area);
    this.map.goTo(this.map.areas.places[area], 0.25);
  }

  /** Keep the choice in the address, so that a bookmark or a reload comes back to it. */
  remember() {
    const { figure, year, area } = this.state;
    const chosen = { indicator: figure?.id, year, area: this.results.codes[area] };
    const fragment = new URLSearchParams(Object.entries(chosen).filter(([, value]) => value));
    try {
      history.replaceState(null, "", `#${fragment}`);
    } catch {
      // A preview in a sandbox has no address to keep it in.
    }
  }

  point(area, pixel) {
    const { results, map } = this;
    const { figure, year } = this.state;
    const tip = byId("tip");
    map.outline("pointed", area);
    tip.hidden = area === null;
    if (tip.hidden) return;
    const lines = [html("b", {}, results.name(area)), ` ${results.prefectures[area]}`];
    if (figure) {
      const when = results.nearest(figure, year);
      if (figure.layer === "zones" && results.zoneOfArea[area] >= 0) lines.push(html("div", {}, results.zoneName(area)));
      lines.push(html("div", {}, results.heading(results.valueWithInterval(figure, when, area))));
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
    if (!figure) {
      map.paint(map.shapes.map(() => results.colours.blank), [], false);
      byId("legend").textContent = results.say("atlas_no_indicator");
      byId("indicator").disabled = byId("year").disabled = true;
      return;
    }
    const when = results.nearest(figure, year);
    const colours = map.shapes.map((_, area) => results.colour(figure, when, area));
    const hatched = figure.unreliable?.[when] ?? [];
    map.paint(colours, hatched, figure.layer === "zones");

    const keys = figure.shades.map(([label, colour]) => legendKey(label, colour));
    if (figure.layer === "zones") keys.push(legendKey(results.say("in_no_zone"), results.colours.blank));
    if (colours.includes(results.colours.noData)) keys.push(legendKey(results.say("no_data"), results.colours.noData));
    if (hatched.length) keys.push(legendKey(results.say("unreliable"), null, "hatched"));
    const title = results.heading(figure.names[when], figure.periods[when]);
    byId("legend").replaceChildren(html("b", {}, title), html("ul", { class: "keys" }, ...keys));

    byId("indicator").value = figure.id;
    byId("period").textContent = figure.periods[when];
    const slider = byId("year");
    Object.assign(slider, { max: figure.years.length - 1, value: when, hidden: figure.years.length < 2 });
    slider.setAttribute("aria-valuetext", figure.periods[when]);
    byId("years").hidden = !figure.periods[when];
  }

  updateCard() {
    const onFigure = figure => {
      this.show(figure);
      this.remember();
      byId("side").scrollTop = 0;
    };
    showCard(this.results, this.state, { onFigure, onClose: () => this.choose(null) });
  }
}

listenToTableSearch(Number(byId("table").dataset.labels));
if (window.DecompressionStream) {
  byId("needs-script").hidden = true;
  Results.unpack(byId("data").textContent).then(results => {
    byId("atlas").hidden = false;
    new Atlas(results);
  });
}
