// The confirmation that every command and order passes, and the token, which travels only in a header.
"use strict";

const COMMAND_PATIENCE_MS = 10000;
const REVIEW_MS = 2000;
const BLOCKS_TOLD = 3;

let asking = null; // what the confirmation would send
let flattening = null; // the flatten whose outcome is being shown

const byId = (id) => document.getElementById(id);

const isToken = (text) => /^[!-~]+$/.test(text);

function authorization(token = sessionStorage.getItem("token")) {
  return token ? { Authorization: `Bearer ${token}` } : {};
}

/** Hides every figure, and resolves when a token has been entered. */
function signIn() {
  byId("sign-in-refusal").textContent = sessionStorage.getItem("token") ? "That token is wrong." : "";
  sessionStorage.removeItem("token");
  const lock = (isLocked) => (byId("sign-in").hidden = !document.body.classList.toggle("is-locked", isLocked));
  lock(true);
  byId("sign-in-token").focus();
  return new Promise((resolve) => {
    byId("sign-in-form").onsubmit = (event) => {
      event.preventDefault();
      const token = byId("sign-in-token").value.trim();
      byId("sign-in-refusal").textContent = isToken(token) ? "" : "Enter the token.";
      if (!isToken(token)) return;
      sessionStorage.setItem("token", token);
      byId("sign-in-token").value = "";
      lock(false);
      resolve();
    };
  });
}

/** The daemon's answer, or null if none came. A refusal has an `error`. */
async function post(route, fields, token) {
  try {
    const response = await fetch(`api/${route}`, {
      method: "POST",
      headers: authorization(token),
      body: JSON.stringify(fields),
      signal: AbortSignal.timeout(COMMAND_PATIENCE_MS),
    });
    // A proxy answers 502 or 504 for a request that the daemon may have taken.
    return response.status >= 500 ? null : { ...(await response.json()), code: response.status };
  } catch {
    return null;
  }
}

function showReview({ question, lines, estimate }) {
  put("question", question);
  const paragraphs = lines.map((line) => element("p", "", withLocalTimes(line, ` ${clock.name()}`)));
  put("consequence", ...paragraphs, estimate ? element("p", "estimate", estimate) : "");
}

/** `request` has the `fields` to send, the button's `label`, and what to do `onsend` and `ondone`. */
function askToConfirm(review, request) {
  asking = request;
  showReview(review);
  Object.assign(byId("go"), { textContent: request.label, className: request.kind, disabled: false });
  byId("refusal").textContent = "";
  byId("token").value = sessionStorage.getItem("token") ?? "";
  byId("token-field").hidden = Boolean(byId("token").value);
  byId("confirm").showModal();
}

/** A halt asks the daemon nothing first, and a flatten does not wait for its answer. */
async function confirmCommand(command, symbol = "") {
  const label = `${command[0].toUpperCase()}${command.slice(1)} ${symbol}`.trim();
  const where = symbol ? ` in ${symbol}` : "";
  const lines = {
    halt: [`All that is at the broker${where} is cancelled, and no more is sent.`, "Positions are kept. Your orders and targets go on after Resume."],
    flatten: [`Every position${where} is closed with market orders.`],
    resume: ["Asking what would be traded…"],
  };
  const ondone = ({ number }) => {
    showOutcome("");
    if (command === "flatten") flattening = { symbol, number, run: seen.run };
  };
  const request = { fields: { command, symbol }, label, kind: command, ondone };
  askToConfirm({ question: symbol ? `${label}?` : `${label} everything?`, lines: lines[command] }, request);
  request.isUnreviewed = byId("go").disabled = command === "resume";
  while (command !== "halt" && asking === request) {
    const review = await post("review", request.fields);
    if (asking !== request) return;
    if (review?.lines) showReview(review);
    else if (review || command === "resume") put("consequence", element("p", "bad", sentence(review?.error ?? "the daemon does not answer")));
    request.isUnreviewed = command === "resume" && !review?.lines;
    byId("go").disabled = request.isUnreviewed || Boolean(request.isSending);
    await new Promise((resolve) => setTimeout(resolve, REVIEW_MS));
  }
}

async function sendConfirmed() {
  const request = asking;
  const token = byId("token").value.trim();
  if (!request || request.isSending || request.isUnreviewed) return;
  byId("refusal").textContent = isToken(token) ? "" : "Enter the token.";
  if (!isToken(token)) return;
  request.isSending = byId("go").disabled = true;
  request.onsend?.();
  const answer = await post("send", request.fields, token);
  request.isSending = false;
  if (answer?.code === 401) sessionStorage.removeItem("token");
  else if (answer) sessionStorage.setItem("token", token);
  const isOpen = asking === request;
  if (answer?.code === 200) {
    if (isOpen) byId("confirm").close();
    request.ondone(answer, isOpen);
    return;
  }
  const unknown = "No answer, so the daemon may or may not have taken it. You can send it again: it counts only once.";
  const problem = answer ? `Refused: ${withLocalTimes(answer.error)}.` : unknown;
  if (!isOpen) return showOutcome(`${request.label}: ${answer ? problem : "no answer. Check before you send it again."}`);
  byId("refusal").textContent = problem;
  byId("go").disabled = false;
  if (answer?.code === 401) byId("token-field").hidden = false;
  byId(answer?.code === 401 ? "token" : "back").focus();
}

function showOutcome(text) {
  flattening = null;
  byId("outcome-box").hidden = !text;
  put("outcome", text);
}

/** A flatten's outcome follows the daemon's state, so that it never outlasts what it says. */
function showFlattening({ status, overview, run, number }) {
  const watched = flattening;
  if (!watched || (run === watched.run && number < watched.number)) return;
  const { symbol } = watched;
  const closing = status.flattening.filter((name) => !symbol || name === symbol);
  const why = symbol ? status.halted_symbols[symbol] : status.state === "halted" && status.reason;
  const blocks = overview.rows
    .filter(([[name], trouble]) => trouble && !trouble.endsWith("flattened") && closing.includes(name))
    .map(([[name], trouble]) => `${name}: ${trouble}. `);
  if (closing.length) showOutcome(`Not flat yet. ${blocks.slice(0, BLOCKS_TOLD).join("")}The daemon keeps trying.`);
  else if (why === "flattened") showOutcome(symbol ? `Flat in ${symbol}.` : "Flat.");
  else return showOutcome(why ? `The flatten has ended: ${why}.` : "");
  flattening = watched;
}

for (const command of ["halt", "resume", "flatten"]) {
  byId(command).onclick = () => confirmCommand(command);
  byId(`${command}-symbol`).onclick = () => confirmCommand(command, seen.symbol);
}
byId("confirm-form").onsubmit = (event) => {
  event.preventDefault();
  sendConfirmed();
};
// The second click of a double click, or a key that is held down, must not answer a question that has just appeared.
byId("go").onclick = (event) => event.detail < 2;
byId("confirm").onkeydown = (event) => !(event.repeat && event.key === "Enter");
byId("confirm").onclose = () => {
  if (!byId("confirm").open) asking = null;
};
byId("back").onclick = () => byId("confirm").close();
byId("dismiss").onclick = () => showOutcome("");
