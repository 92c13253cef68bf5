// Elements and numbers. Text reaches a page only as text nodes, never as markup.
"use strict";

function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

const numberFormats = new Map();

function formatted(value, options) {
  if (!Number.isFinite(value)) return "–";
  const key = JSON.stringify(options);
  if (!numberFormats.has(key)) numberFormats.set(key, new Intl.NumberFormat("en-US", options));
  return numberFormats.get(key).format(value || 0);
}

/** Whole digits are never rounded away. */
function numberText(value, digits = 10) {
  if (value && Math.abs(value) < 1e-6) return Number(value.toPrecision(digits)).toExponential();
  const isLong = Math.abs(value) >= 10 ** digits;
  return formatted(value, isLong ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
}

function moneyText(value) {
  // Dust in a float must not decide which way half a cent goes.
  return formatted(value === null ? NaN : Math.round(value * 1e6) / 1e6, { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}

function cssColour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}
