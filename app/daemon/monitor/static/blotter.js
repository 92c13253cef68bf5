// The user's orders, and the ticket that enters or amends one.
"use strict";

const BLOTTER = ["Order", "Symbol", "Side", "#Quantity", "#Filled", "#Average price", "#Limit", "Terms", "Start", "End", "Status", "Change"];

const blotterGrid = new Grid(byId("blotter"), () => {});
const ticket = byId("ticket-form");
let amended = null; // the order that the ticket amends; null for a new one

function statusWords({ status, reason, waits }) {
  if (status !== "working") return reason ? `${status}: ${reason}` : status;
  return reason ? `ending: ${reason}` : waits ? `working; ${withLocalTimes(waits)}` : "working";
}

function termsWords({ max_participation: cap, benchmark, link }) {
  const terms = [benchmark !== "arrival" && benchmark, cap !== null && `at most ${numberText(100 * cap, 3)}%`, link && `link ${link}`];
  return terms.filter(Boolean).join(", ");
}

/** A flatten has no end, and only a halt stops it. */
function orderButtons({ id, status, reason, ends }) {
  if (status !== "working" || reason || !ends) return "";
  const button = (label) => Object.assign(element("button", "", label), { name: label, value: id, ariaLabel: `${label} order ${id}` });
  return element("span", "commands", button("Amend"), button("Cancel"));
}

function showBlotter(orders) {
  const price = (value) => (value === null ? "" : numberText(value));
  const rows = orders.map((order) => ({
    key: order.id,
    cells: [
      order.id,
      order.symbol,
      element("span", order.side, order.side),
      numberText(order.quantity),
      numberText(order.filled),
      order.price === null ? "" : averageText(order.price),
      price(order.limit_price),
      termsWords(order),
      timeText(order.start),
      order.ended || order.ends ? timeText(order.ended ?? order.ends) : "",
      statusWords(order),
      orderButtons(order),
    ],
    data: { status: order.status },
  }));
  byId("all-orders").hidden = !orders.length;
  fillGrid(blotterGrid, BLOTTER, rows);
}

function openTicket(order) {
  amended = order;
  ticket.reset();
  put("ticket-title", order ? `Amend order ${order.id}, to ${order.side} ${order.symbol}` : "New order");
  put("quantity-label", order ? "New total, with what is filled" : "Quantity");
  put("deadline-label", `Deadline, ${clock.name()}`);
  put("ticket-refusal");
  for (const label of ticket.querySelectorAll(".new-only")) label.hidden = label.control.disabled = Boolean(order);
  for (const input of ticket.querySelectorAll("[data-empty]")) input.placeholder = order ? "as it is" : input.dataset.empty;
  if (order) {
    const { quantity, limit_price, benchmark } = order;
    for (const [name, value] of Object.entries({ quantity, limit_price, benchmark })) ticket.elements[name].value = value ?? "";
  } else {
    byId("symbol-names").replaceChildren(...Array.from(choice.options, ({ value }) => new Option(value, value)));
    ticket.elements.symbol.value = seen.symbol;
  }
  byId("ticket").showModal();
}

/** A time of day is today's, in the zone that the page shows. */
function deadlineOf(text) {
  const match = /^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?$/.exec(text.trim());
  if (!match) return text;
  const wall = clock.wall(seen.now).setUTCHours(match[1], match[2], match[3] ?? 0, 0) / 1000;
  const time = wall - clock.offset(wall - clock.offset(wall));
  return new Date(1000 * time).toISOString();
}

/** Shows the confirmation, or returns why not. */
async function reviewOrder(fields, label, kind) {
  const review = await post("review", fields);
  if (!review?.lines) return review ? sentence(withLocalTimes(review.error)) : "The daemon does not answer. Nothing was sent.";
  if (byId("confirm").open) return "";
  // If no answer comes and the ticket is reviewed again, it must still be the same order.
  const onsend = () => (ticket.elements.id.value = review.fields.id);
  const ondone = ({ outcome }, isOpen) => {
    if (isOpen || ticket.elements.id.value === review.fields.id) byId("ticket").close();
    showOutcome(`${outcome}, at ${clock.text(seen.now).slice(11)}.`);
  };
  askToConfirm(review, { fields: { ...review.fields, command: fields.command }, label, kind, onsend, ondone });
  return "";
}

ticket.onsubmit = async (event) => {
  event.preventDefault();
  const fields = Object.fromEntries(new FormData(ticket));
  fields.deadline = deadlineOf(fields.deadline);
  // What the user has not touched is left out, so that it cannot undo a change made elsewhere meanwhile.
  for (const name of ["quantity", "limit_price", "benchmark"]) {
    if (amended && fields[name] === String(amended[name] ?? "")) delete fields[name];
  }
  const request = amended ? { ...fields, command: "amendment", id: amended.id } : { ...fields, command: "order" };
  put("ticket-refusal", await reviewOrder(request, amended ? "Send the amendment" : "Send the order", "order"));
};

byId("blotter").addEventListener("click", async ({ target }) => {
  const order = target.matches("button") && seen.update.blotter.find(({ id }) => id === target.value);
  if (!order) return;
  if (target.name === "Amend") return openTicket(order);
  const refusal = await reviewOrder({ command: "amendment", id: order.id, quantity: "0" }, "Cancel the order", "cancel");
  if (refusal) showOutcome(refusal);
});
byId("new-order").onclick = () => openTicket(null);
byId("close-ticket").onclick = () => byId("ticket").close();
