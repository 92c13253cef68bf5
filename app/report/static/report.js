// Draws each chart of a report from the JSON inside its element.
"use strict";

/** Times are written as steps in milliseconds. */
function readTimes(key, value) {
  let total = 0;
  return key === "x" ? value.map((step) => (total += step) / 1000) : value;
}

function drawChart(container) {
  const text = container.querySelector("script").textContent;
  const data = JSON.parse(text, "time" in container.dataset ? readTimes : undefined);
  const axis = "time" in container.dataset ? new TimeAxis() : new NumberAxis(data.label, data.names);
  const stack = new Stack(container, axis);
  const others = data.panes.map((pane) => ({ ...pane, height: data.pictures.length ? 150 : 250 }));
  const show = (picture) => stack.show([...(picture ? zonePanes(picture) : []), ...others]);
  if (data.pictures.length > 1) {
    const choice = element("select", "", ...data.pictures.map(({ name }) => element("option", "", name)));
    choice.ariaLabel = "Symbol";
    choice.onchange = () => show(data.pictures[choice.selectedIndex]);
    stack.tools.prepend(choice);
  }
  show(data.pictures[0]);
  return stack;
}

const stacks = Array.from(document.querySelectorAll(".chart"), drawChart);
