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
  const choice = element("select", "", ...data.pictures.map(({ name }) => element("option", "", name)));
  const show = () => {
    const picture = data.pictures[choice.selectedIndex];
    stack.show([...(picture ? zonePanes(picture, targetView.checked) : []), ...others]);
  };
  const targetView = data.pictures.length ? stack.offerTargetView(show) : null;
  if (data.pictures.length > 1) stack.tools.prepend(Object.assign(choice, { ariaLabel: "Symbol", onchange: show }));
  show();
  return stack;
}

const stacks = Array.from(document.querySelectorAll(".chart"), drawChart);
