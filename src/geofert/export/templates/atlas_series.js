// An area's figure over the years, with its interval and the lines that it is compared with.

const SERIES = { width: 360, height: 150, right: 346, top: 8, bottom: 128, colour: "#225ea8" };
const NATION_LINE = { colour: "#333333", kind: "dashed" };
const REGION_LINE = { colour: "#d95f02", kind: "dotted" };

/** The lines beside an area's own: those of its region and of the nation, where they are of the same measure. */
function references(results, figure, area) {
  const line = (years, place, name, look) => ({ values: years?.map(year => year[place]) ?? [], name, ...look });
  const nation = results.nationGroup;
  const lines = [
    line(figure.region, area, results.regions[area], REGION_LINE),
    line(figure.nation, area, results.nationName, NATION_LINE),
  ];
  if (figure.layer === "groups" && figure.shades && nation >= 0 && nation !== area) {
    lines.push(line(figure.values, nation, results.name(nation), NATION_LINE));
  }
  return lines.filter(one => runs(one.values).length);
}

/** The runs of years that have a value, so that no line bridges a gap. */
function runs(values) {
  const found = [[]];
  values.forEach((value, when) => (value === null ? found.push([]) : found.at(-1).push(when)));
  return found.filter(run => run.length);
}

function seriesChart(results, figure, when, area) {
  const [values, lower, upper] = [figure.values, figure.lower, figure.upper].map(
    years => years?.map(year => year[area]) ?? [],
  );
  if (!runs(values).length) return null;
  const isCount = !figure.shades;
  const others = references(results, figure, area);
  const all = [values, lower, upper, ...others.map(one => one.values), isCount ? 0 : null].flat().filter(Number.isFinite);
  const step = Math.max(1, roundStep((Math.max(...all) - Math.min(...all)) / 2.5 || 1));
  const low = step * Math.floor(Math.min(...all) / step);
  const high = Math.max(step * Math.ceil(Math.max(...all) / step), low + step);

  const { width, height, right, top, bottom, colour } = SERIES;
  const years = figure.years;
  const left = 12 + 7 * Math.max(...[low, high].map(end => results.number(figure, end).length));
  const x = place => left + 8 + ((years[place] - years[0]) / (years.at(-1) - years[0])) * (right - left - 8);
  const y = value => bottom - ((value - low) / (high - low)) * (bottom - top);
  const points = (run, series) => run.map(place => `${x(place)} ${y(series[place])}`);
  const line = series => runs(series).map(run => `M${points(run, series).join("L")}`).join("");
  const band = run => `M${[...points(run, lower), ...points(run, upper).reverse()].join("L")}z`;

  const title = results.heading(figure.name);
  const chart = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  for (let tick = low; tick <= high; tick += step) {
    chart.append(
      svg("path", { class: "grid", d: `M${left} ${y(tick)}H${right}` }),
      svg("text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, results.number(figure, tick || 0)),
    );
  }
  const every = Math.ceil(years.length / 6);
  years.forEach((year, place) => {
    if ((years.length - 1 - place) % every) return;
    chart.append(svg("text", { x: x(place), y: bottom + 17, "text-anchor": "middle" }, String(year)));
  });
  chart.append(
    svg("path", { class: "band", color: colour, d: runs(lower).map(band).join("") }),
    ...others.map(one => svg("path", { class: one.kind, color: one.colour, d: line(one.values) })),
    svg("path", { class: "line", color: colour, d: line(values) }),
  );
  for (const place of runs(values).flat()) {
    const tip = svg("title", {}, `${figure.periods[place]}: ${results.valueWithInterval(figure, place, area)}`);
    chart.append(svg("circle", { cx: x(place), cy: y(values[place]), r: place === when ? 4.5 : 2, fill: colour }, tip));
  }

  const keys = html(
    "ul",
    { class: "keys" },
    legendKey(results.name(area), colour, "line"),
    runs(lower).length && legendKey(results.say("atlas_range"), `${colour}33`),
    ...others.map(one => html("li", {}, html("i", { class: `key ${one.kind}`, style: `color: ${one.colour}` }), one.name)),
  );
  const rows = figure.periods.map((period, place) =>
    html("tr", {}, html("th", {}, period), html("td", {}, results.valueWithInterval(figure, place, area))),
  );
  const table = html("details", { id: `years-${figure.id}` }, html("summary", {}, results.say("atlas_by_year")), html("table", {}, ...rows));
  return html("figure", { class: "chart" }, html("figcaption", {}, title), chart, keys, table);
}
