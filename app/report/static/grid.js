// Sorts and filters a table's rows. Those with a `data-trouble` are on top until it is sorted.
"use strict";

const ROWS_WORTH_A_FILTER = 8;
const collator = new Intl.Collator("en", { numeric: true });

/** A number if the cell reads as one, or null if it is blank. */
function sortKey(cell) {
  const text = cell.textContent.trim();
  if (/^[-–]?$/.test(text)) return null;
  const number = /^[-+]?[\d,.]+(e[-+]?\d+)?(?=%|$| ±)/.exec(text);
  return number ? Number(number[0].replaceAll(",", "")) : text;
}

function compareKeys(a, b, direction) {
  if (a === null || b === null) return (a === null) - (b === null);
  return direction * (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b));
}

class Grid {
  column = ""; // the heading that it is sorted by
  direction = 1;

  /** `holder` has the table in it. */
  constructor(holder, onpick) {
    this.table = holder.querySelector("table");
    const update = () => this.arrange();
    this.filter = Object.assign(element("input"), { type: "search", placeholder: "Filter", ariaLabel: "Filter", oninput: update });
    this.troubleOnly = Object.assign(element("input"), { type: "checkbox", onchange: update });
    this.count = element("span", "note");
    this.tools = element("div", "tools grid-tools", this.count, element("label", "", this.troubleOnly, "Only trouble"), this.filter);
    holder.before(this.tools);
    const act = ({ target }) => {
      const [heading, row] = [target.closest("th"), target.closest("tr[data-symbol]")];
      if (heading) this.sortBy(heading);
      else if (row) onpick(row.dataset);
    };
    this.table.onclick = act;
    this.table.addEventListener("keydown", (event) => {
      const { target, key } = event;
      if (!target.matches("th, tr")) return; // a button in a cell has its own keys
      const next = target.matches("tr") && this.rowAfterKey(target, key);
      if (next) next.focus();
      else if (key === "Enter" || key === " ") act(event);
      else return;
      event.preventDefault();
    });
    this.table.addEventListener("focusin", ({ target }) => target.matches("tr") && this.makeTabStop(target));
    this.total = [...(this.table.tHead.rows[1]?.cells ?? [])].map((cell) => [cell, cell.textContent]);
    this.show([...this.table.tBodies[0].rows]);
  }

  rowAfterKey(row, key) {
    const body = row.parentNode;
    return { ArrowUp: row.previousElementSibling, ArrowDown: row.nextElementSibling, Home: body.firstElementChild, End: body.lastElementChild }[key];
  }

  /** Tab stops at one row, so that it gets past a long table. The arrows reach the others. */
  makeTabStop(row) {
    if (this.tabStop) this.tabStop.tabIndex = -1;
    this.tabStop = row;
    if (row) row.tabIndex = 0;
  }

  /** Under a filter, the total is of the rows that are shown. What cannot be worked out from them is blank. */
  showTotal(headings, shown) {
    this.total.forEach(([cell, whole], index) => {
      const kind = headings[index].dataset.total;
      const known = shown.map((row) => [sortKey(row.cells[index]), Number(row.dataset.weight)]).filter(([value]) => typeof value === "number");
      const sum = (term) => known.reduce((total, pair) => total + term(...pair), 0);
      const digits = whole.split(".")[1]?.length ?? 0;
      const value = kind === "sum" ? sum((each) => each) : sum((each, weight) => each * weight) / sum((_, weight) => weight);
      const text = kind ? formatted(value, { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" }) : "";
      cell.textContent = shown.length === this.rows.length ? whole : index ? text : `These ${shown.length}`;
    });
  }

  /** Numbers go largest first, then smallest first, then back to the order given. */
  sortBy(heading) {
    const first = heading.classList.contains("number") ? -1 : 1;
    if (this.column !== heading.textContent) [this.column, this.direction] = [heading.textContent, first];
    else if (this.direction === first) this.direction = -first;
    else this.column = "";
    this.arrange();
  }

  show(rows) {
    this.rows = rows;
    for (const row of rows) {
      if (!row.hasAttribute("tabindex")) row.tabIndex = -1;
      if (row.title !== (row.dataset.trouble ?? "")) row.title = row.dataset.trouble ?? "";
    }
    this.arrange();
  }

  arrange() {
    const headings = [...(this.table.tHead.rows[0]?.cells ?? [])];
    const index = headings.findIndex((heading) => this.column && heading.textContent === this.column);
    headings.forEach((heading, at) => {
      heading.tabIndex = 0;
      heading.ariaSort = at !== index ? null : this.direction > 0 ? "ascending" : "descending";
    });
    const words = this.filter.value.toLowerCase().split(",").map((word) => word.trim()).filter(Boolean);
    const matches = (row) =>
      [...row.cells].some((cell) => !cell.classList.contains("number") && words.some((word) => cell.textContent.toLowerCase().includes(word)));
    const shown = this.rows
      .filter((row) => (row.dataset.trouble || !this.troubleOnly.checked) && (!words.length || matches(row)))
      .map((row) => ({ row, key: index < 0 ? null : sortKey(row.cells[index]) }))
      .sort((a, b) => (index < 0 ? !a.row.dataset.trouble - !b.row.dataset.trouble : compareKeys(a.key, b.key, this.direction)))
      .map(({ row }) => row);
    const body = this.table.tBodies[0];
    if (shown.length !== body.rows.length || shown.some((row, at) => row !== body.rows[at])) body.replaceChildren(...shown);
    if (!shown.includes(this.tabStop)) this.makeTabStop(shown[0]);
    this.showTotal(headings, shown);
    const isAll = shown.length === this.rows.length;
    this.count.textContent = isAll ? `${this.rows.length} rows` : `${shown.length} of ${this.rows.length} rows`;
    this.troubleOnly.parentNode.hidden = !this.troubleOnly.checked && !this.rows.some((row) => row.dataset.trouble);
    this.tools.hidden = isAll && this.rows.length < ROWS_WORTH_A_FILTER;
  }
}
