// The chosen area's figures.

function headline(results, figure, when, area) {
  const interval = results.interval(figure, when, area);
  return [
    html("p", { class: "headline" }, results.heading(figure.names[when], figure.periods[when])),
    figure.layer === "zones" && !results.isOutsideZones(figure, area) && html("p", {}, results.zoneName(area)),
    html(
      "p",
      { id: "value" },
      html("b", {}, results.value(figure, when, area)),
      interval && ` ${results.layers[figure.layer].interval} ${interval}`,
    ),
    results.isUnreliable(figure, when, area) && html("p", { class: "caution" }, results.say("unreliable")),
  ];
}

/** A layer's figures in the year nearest to the map's. One that is for other years says which. */
function layerTable(results, layer, state, onFigure) {
  const figures = results.figures.filter(figure => figure.layer === layer);
  if (!figures.length || results.isOutsideZones(figures[0], state.area)) return [];
  const year = figures[0].years[results.nearest(figures[0], state.year)];
  const rows = figures.map(figure => {
    const when = results.nearest(figure, year);
    const period = figure.periods[when];
    const isOfYear = !period || period === String(year);
    let name = isOfYear ? figure.names[when] : results.say("in_year", figure.names[when], period);
    if (figure.shades || figure.years.length > 1) {
      const isShown = figure === state.figure || figure === state.count;
      name = html("button", { id: `show-${figure.id}`, "aria-pressed": isShown }, name);
      name.addEventListener("click", () => onFigure(figure));
    }
    const value = results.valueWithInterval(figure, when, state.area);
    const isUnreliable = results.isUnreliable(figure, when, state.area);
    const caution = isUnreliable && html("div", { class: "small" }, results.say("unreliable"));
    const cell = html("td", { class: figure.values ? "" : "category" }, value, caution);
    return html("tr", {}, html("th", {}, name), cell);
  });
  const { name, interval } = results.layers[layer];
  return [
    html("h3", {}, results.heading(name, year)),
    layer === "zones" && html("p", {}, results.zoneName(state.area)),
    html("table", { "data-layer": layer }, ...rows),
    figures.some(figure => figure.lower) && html("div", { class: "small" }, `( ) ${interval}`),
  ];
}

function showCard(results, state, { onFigure, onClose }) {
  const { area, figure, count, year } = state;
  const card = byId("card");
  card.hidden = area === null;
  byId("hint").hidden = !card.hidden;
  if (card.hidden) return;

  const close = html("button", { id: "close", "aria-label": results.say("atlas_close") }, "×");
  close.addEventListener("click", onClose);
  const charted = [figure, count].filter(one => one?.values && one.years.length > 1);
  const parts = [
    close,
    html("h2", {}, results.name(area)),
    html("p", {}, results.details(area)),
    !results.map.areas.places[area] && html("p", { class: "caution" }, results.say("atlas_not_drawn")),
    ...(figure ? headline(results, figure, results.nearest(figure, year), area) : []),
    ...charted.map(one => seriesChart(results, one, one.years.indexOf(year), area)),
    ...Object.keys(results.layers).flatMap(layer => layerTable(results, layer, state, onFigure)),
  ];
  const focused = card.contains(document.activeElement) && document.activeElement.id;
  const wasOpen = [...card.querySelectorAll("details")].map(details => details.open);
  card.replaceChildren(...parts.filter(Boolean));
  card.querySelectorAll("details").forEach((details, place) => (details.open = Boolean(wasOpen[place])));
  if (focused) byId(focused)?.focus({ preventScroll: true });
}
