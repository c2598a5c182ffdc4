// Ticks a page of rows, or with Shift a run of them, and counts the ticks. See components/bulk.html.

const form = document.getElementById("bulk");
const wholePage = document.getElementById("bulk-page");
const wholeList = document.getElementById("bulk-all");
const counter = document.getElementById("bulk-count");
const ticks = [...form.elements].filter((input) => input.name === "ids");
let lastClicked = null;

wholePage.parentElement.hidden = false;
wholeList.parentElement.hidden = "isOnePage" in wholeList.parentElement.dataset;

wholePage.addEventListener("change", () => setTicks(ticks, wholePage.checked));
wholeList.addEventListener("change", () => setTicks(ticks, wholeList.checked));
for (const tick of ticks) tick.addEventListener("click", tickOneOrRun);
// After Back, the browser restores the ticks just after this event.
window.addEventListener("pageshow", () => setTimeout(showCount));

function tickOneOrRun(event) {
  const index = ticks.indexOf(event.target);
  const from = event.shiftKey ? (lastClicked ?? index) : index;
  lastClicked = index;
  setTicks(ticks.slice(Math.min(from, index), Math.max(from, index) + 1), event.target.checked);
}

function setTicks(some, checked) {
  for (const tick of some) tick.checked = checked;
  if (!checked) wholeList.checked = false; // a row that is not ticked is never acted on
  showCount();
}

function showCount() {
  const count = ticks.filter((tick) => tick.checked).length;
  wholePage.checked = count === ticks.length;
  wholePage.indeterminate = count > 0 && count < ticks.length;
  const isCounted = count > 0 && !wholeList.checked;
  counter.textContent = isCounted ? counter.dataset.text.replace("{count}", count) : "";
}
