// Sorts and filters a table's rows. Those with a `data-trouble` stay on top.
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
      const isOwn = event.target.matches("th, tr"); // a button in a cell has its own keys
      if (!isOwn || !["Enter", " "].includes(event.key)) return;
      event.preventDefault();
      act(event);
    });
    this.show([...this.table.tBodies[0].rows]);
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
      if (row.dataset.symbol && row.tabIndex) row.tabIndex = 0;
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
      .sort((a, b) => !a.row.dataset.trouble - !b.row.dataset.trouble || compareKeys(a.key, b.key, this.direction))
      .map(({ row }) => row);
    const body = this.table.tBodies[0];
    if (shown.length !== body.rows.length || shown.some((row, at) => row !== body.rows[at])) body.replaceChildren(...shown);
    const isAll = shown.length === this.rows.length;
    this.count.textContent = isAll ? `${this.rows.length} rows` : `${shown.length} of ${this.rows.length} rows`;
    this.troubleOnly.parentNode.hidden = !this.troubleOnly.checked && !this.rows.some((row) => row.dataset.trouble);
    this.tools.hidden = isAll && this.rows.length < ROWS_WORTH_A_FILTER;
  }
}
