// The chosen area's card: the four answers, published figures, and then the details. Nothing is judged here.

const paragraph = (text, attributes = {}) => text && html("p", attributes, text);

function question(results, key, ...answers) {
  if (!answers.some(Boolean)) return null;
  return html("section", { id: `answer-${key}` }, html("h3", {}, results.say(`atlas_ask_${key}`)), ...answers);
}

/** A group has no verdict, so the figure of all areas stands beside its own. */
function besideNation(results, area, year) {
  const nation = results.nationGroup;
  const tfr = results.isGroup(area) && nation >= 0 && nation !== area && results.card(nation, year).tfr;
  return tfr && results.say("atlas_beside", results.name(nation), tfr);
}

function answers(results, told, area) {
  const caution = paragraph(told.caution, { class: "caution" });
  return [
    question(results, "rate", paragraph(told.tfr, { id: "tfr" }), paragraph(told.rate)),
    caution,
    question(results, "compared", paragraph(told.compared || besideNation(results, area, told.year))),
    question(results, "changing", paragraph(told.changing), paragraph(told.unusual)),
    question(results, "births", paragraph(told.births)),
  ];
}

function publishedTable(results, { published }) {
  if (!published.length) return null;
  const hasOurs = published.some(([, , , ours]) => ours);
  const headings = ["", results.say("atlas_published_value"), ...(hasOurs ? [results.say("atlas_our_value")] : [])];
  const rows = published.map(([name, period, value, ours, source]) => {
    const label = html("th", {}, name, period && ` (${period})`, html("div", { class: "small" }, results.say("atlas_source", source)));
    return html("tr", {}, label, html("td", {}, value), hasOurs && html("td", {}, ours || "–"));
  });
  const head = html("tr", {}, ...headings.map(text => html("th", { scope: "col" }, text)));
  return html("section", { id: "published" }, html("h3", {}, results.say("atlas_published")), html("table", {}, head, ...rows));
}

function gapTable(results, { steps, gap }) {
  if (!steps.length) return null;
  const rows = steps.map((label, step) => html("tr", {}, html("th", {}, label), html("td", {}, gap[step])));
  return html("section", { id: "gap" }, html("h3", {}, results.say("atlas_gap")), html("table", {}, ...rows));
}

/** The area's value on the map. */
function mappedValue(results, figure, when, area) {
  const interval = results.interval(figure, when, area);
  const range = figure.isPlain ? results.say("atlas_range") : results.layers[figure.layer].interval;
  return html(
    "section",
    { id: "mapped" },
    html("h3", {}, results.heading(figure.names[when], figure.periods[when])),
    figure.layer === "zones" && !results.isOutsideZones(figure, area) && paragraph(results.zoneName(area)),
    html("p", { id: "value" }, html("b", {}, results.value(figure, when, area)), interval && ` ${range} ${interval}`),
    results.isUnreliable(figure, when, area) && paragraph(results.say("unreliable"), { class: "caution" }),
  );
}

/** A layer's figures in the year nearest to the map's. The future's are of its last year, unless it is mapped. */
function layerTable(results, layer, state, onFigure) {
  const figures = results.figures.filter(figure => figure.layer === layer);
  if (!figures.length || results.isOutsideZones(figures[0], state.area) || results.isOfOthers(figures[0], state.area)) return [];
  const isOfMap = layer === state.figure?.layer || !["forecast", "projection"].includes(layer);
  const year = figures[0].years[results.nearest(figures[0], isOfMap ? state.year : null)];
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

  const told = results.card(area, year);
  const isOwn = one => one && !results.isOfOthers(one, area);
  const charts = figures =>
    figures
      .filter(one => isOwn(one) && one.values && one.years.length > 1)
      .map(one => seriesChart(results, one, one.years.indexOf(year), area));
  // These go with the answers, whatever the map shows.
  const ids = [results.headline, "groups.tfr", "forecast.births", "projection.population"];
  const plain = [...ids, !results.figure("groups.tfr") && "groups.births"].map(id => results.figure(id));
  const isAnswered = plain.includes(figure) || (figure?.isPlain && figure.layer === "fertility" && !figure.values);
  const mapped = isOwn(figure) && !isAnswered && mappedValue(results, figure, results.nearest(figure, year), area);

  const close = html("button", { id: "close", "aria-label": results.say("atlas_close") }, "×");
  close.addEventListener("click", onClose);
  const details = html(
    "details",
    { id: "figures" },
    html("summary", {}, results.say("atlas_details")),
    ...charts([figure, count].filter(one => !plain.includes(one))),
    ...Object.keys(results.layers).flatMap(layer => layerTable(results, layer, state, onFigure)),
  );
  const parts = [
    close,
    html("h2", {}, results.heading(results.name(area))),
    paragraph(results.details(area), { class: "small" }),
    !figure?.isPlain && mapped, // whoever chose a detailed indicator is looking for it
    ...answers(results, told, area),
    figure?.isPlain && mapped,
    !results.map.areas.places[area] && paragraph(results.say("atlas_not_drawn"), { class: "small" }),
    ...charts(plain),
    publishedTable(results, told),
    gapTable(results, told),
    details,
  ];
  const focused = card.contains(document.activeElement) && document.activeElement.id;
  card.replaceChildren(...parts.filter(Boolean));
  for (const one of card.querySelectorAll("details")) one.open = state.open.has(one.id);
  if (focused) byId(focused)?.focus({ preventScroll: true });
}
