// The table of areas, which follows the map's layer and year, and can be searched, sorted and saved.

const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r])/; // as in export/files.py

const plainNumber = cell => cell.replaceAll(",", "").replace("−", "-");

function listenToRows(table, onRow) {
  table.classList.add("linked");
  table.tBodies[0].addEventListener("click", event => {
    const isCopying = !getSelection().isCollapsed;
    if (!isCopying) onRow(event.target.closest("tr").sectionRowIndex);
  });
}

/** A cell that Excel shows as it is. No text runs as a formula. */
function csvCell(cell, column = {}) {
  if (column.isNumber) return plainNumber(cell);
  const text = FORMULA.test(cell) ? `'${cell}` : cell;
  return `"${text.replaceAll('"', '""')}"`;
}

class TableView {
  constructor(results, { onRow, onChange }) {
    Object.assign(this, { results, element: byId("areas"), table: null, order: [], collator: new Intl.Collator(results.lang) });
    listenToRows(this.element, row => onRow(this.places[this.order[row]]));
    byId("search").addEventListener("input", event => onChange({ filter: event.target.value }));
    byId("save").addEventListener("click", () => this.save());
    this.element.tHead.addEventListener("click", event => {
      const name = event.target.closest("th")?.dataset.column;
      if (name) onChange({ sort: this.sort === name ? `-${name}` : name });
    });
  }

  /** `sort` is a column's name, after a minus sign if the largest are to come first. */
  show({ figure, year, filter, sort }) {
    const { tables, pool } = this.results;
    const years = tables[figure?.layer] ?? Object.values(tables)[0];
    const table = years[nearestYear(years.map(one => one.year), year)];
    if (table === this.table && filter === this.filter && sort === this.sort) return;
    if (table !== this.table) {
      this.columns = table.columns.map(column => ({ ...column, cells: pool[column.cells] }));
      Object.assign(this, { table, places: pool[table.places], rows: [] });
      this.drawHeadings();
    }
    Object.assign(this, { filter, sort });
    this.order = this.sorted(this.filtered());
    this.element.tBodies[0].replaceChildren();
    for (const row of this.order) this.element.tBodies[0].append((this.rows[row] ??= this.row(row)));
    for (const heading of this.element.tHead.rows[0].cells) {
      const { column } = heading.dataset;
      heading.setAttribute("aria-sort", { [column]: "ascending", [`-${column}`]: "descending" }[sort] ?? "none");
    }
    if (byId("search").value !== filter) byId("search").value = filter;
    byId("count").textContent = this.order.length.toLocaleString("en");
  }

  filtered() {
    const rows = [...this.places.keys()];
    if (!this.filter.trim()) return rows;
    const found = new Set(placesCalled(this.results, this.filter));
    return rows.filter(row => found.has(this.places[row]));
  }

  /** Empty cells come last in either direction. */
  sorted(rows) {
    const column = this.columns.find(one => one.name === this.sort.replace(/^-/, ""));
    if (!column) return rows;
    const { cells, isNumber } = column;
    const sign = this.sort.startsWith("-") ? -1 : 1;
    const compare = isNumber ? (first, second) => plainNumber(first) - plainNumber(second) : this.collator.compare;
    return rows.sort((first, second) => !cells[first] - !cells[second] || sign * compare(cells[first], cells[second]));
  }

  kind({ name, isNumber }) {
    return isNumber ? { class: "number" } : name === "name" ? { class: "name" } : {};
  }

  drawHeadings() {
    const heading = column =>
      html("th", { ...this.kind(column), scope: "col", "data-column": column.name }, html("button", {}, column.heading));
    this.element.tHead.rows[0].replaceChildren(...this.columns.map(heading));
    byId("table").querySelector("h2").textContent = this.table.title;
    byId("marked").hidden = !this.table.unreliable.length;
  }

  row(row) {
    const isUnreliable = this.table.unreliable.includes(row);
    const cells = this.columns.map(column => {
      const mark = isUnreliable && column.name === "name" && " *";
      return html("td", this.kind(column), column.cells[row] || (column.isNumber && "–"), mark);
    });
    return html("tr", isUnreliable ? { class: "unreliable" } : {}, ...cells);
  }

  /** The rows as they are shown. Without the byte-order mark, Japanese Excel would assume CP932. */
  save() {
    const { columns, order, table } = this;
    const lines = [
      columns.map(column => csvCell(column.heading)),
      ...order.map(row => columns.map(column => csvCell(column.cells[row], column))),
    ];
    const file = new Blob(["\ufeff", ...lines.map(cells => `${cells.join(",")}\r\n`)], { type: "text/csv;charset=utf-8" });
    const link = html("a", { href: URL.createObjectURL(file), download: `${table.title.match(/[\p{L}\p{N}]+/gu).join("_")}.csv` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }
}
