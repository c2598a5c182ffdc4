// Small comforts for every page. Each page works without them.

const SEARCH_DELAY = 250; // after the last key, in milliseconds
const DOUBLE_CLICK_WINDOW = 3000; // in milliseconds
const YEAR = 365 * 24 * 60 * 60; // in seconds

reportTimeZone();
closeMenusWhenLeft();
focusSearchOnShortcut();
checkFormsBeforeSending();
sendEachFormOnce();
setUpPickers(document);
document.addEventListener("fieldsadded", (event) => setUpPickers(event.target)); // from lines.js
// After a refused form, start at the first field that needs correcting.
document.querySelector("[aria-invalid]")?.focus();

// The server writes times in the reader's zone, which only the browser knows.
function reportTimeZone() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  document.cookie = `time_zone=${encodeURIComponent(zone)}; path=/; max-age=${YEAR}; samesite=lax`;
}

// A menu closes on a click elsewhere, and on Escape.
function closeMenusWhenLeft() {
  const openMenus = () => document.querySelectorAll("details.menu[open]");
  document.addEventListener("click", (event) => {
    for (const menu of openMenus()) {
      if (!menu.contains(event.target)) menu.open = false;
    }
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    for (const menu of openMenus()) {
      menu.open = false;
      menu.querySelector("summary").focus();
    }
  });
}

// Ctrl-K or Cmd-K leads to the search box, and so does "/" unless it is being typed into a field.
function focusSearchOnShortcut() {
  // The page of results has a box of its own, which comes after the sidebar's.
  const box = [...document.querySelectorAll("[data-search-everything]")].at(-1);
  if (!box) return;
  document.querySelector(".search-box kbd")?.removeAttribute("hidden");
  document.addEventListener("keydown", (event) => {
    const hasModifier = event.ctrlKey || event.metaKey;
    const isTyping = event.target.matches("input:read-write, textarea, select, [contenteditable]");
    const isShortcut = hasModifier ? event.key === "k" && !event.altKey : event.key === "/" && !isTyping;
    if (!isShortcut || event.defaultPrevented) return;
    event.preventDefault();
    if (!box.offsetParent) box.closest("[popover]").showPopover(); // a narrow screen hides the sidebar
    box.focus();
    box.select();
  });
}

// ---- Forms

// The server checks all but two things. A browser sends nothing for a date that it cannot read,
// which would erase the value. And a file that is far too large would cost the whole form.
function checkFormsBeforeSending() {
  for (const form of document.querySelectorAll("form[method=post]")) form.noValidate = true;

  document.addEventListener("submit", (event) => {
    const form = event.target;
    for (const earlierError of form.querySelectorAll("[data-unsent]")) earlierError.remove();
    const faulty = [...form.querySelectorAll("input")].filter(problemWith);
    if (faulty.length === 0) return;
    event.preventDefault();
    for (const input of faulty) showError(input, problemWith(input));
    faulty[0].focus();
  });
}

// The messages are in layouts/base.html, where they are translated.
function problemWith(input) {
  const messages = document.body.dataset;
  if (input.validity.badInput) return messages.badInput ?? input.validationMessage;
  const maxBytes = Number(input.dataset.most ?? Infinity);
  const file = input.files?.[0];
  if (file && file.size > maxBytes) return messages.tooLarge?.replace("{size}", maxBytes / 2 ** 20);
  return null;
}

function showError(input, message) {
  const error = document.createElement("p");
  error.className = "field-error";
  error.role = "alert";
  error.textContent = message;
  error.dataset.unsent = "";
  const notes = document.getElementById(`${input.id}-notes`) ?? input.parentElement;
  notes.prepend(error);
}

// A double click sends a form once. The second answer would replace the first, which may have held
// something that is shown only once.
function sendEachFormOnce() {
  const sentAt = new WeakMap();
  document.addEventListener("submit", (event) => {
    const form = event.target;
    if (!isPostForm(form) || event.defaultPrevented) return;
    if (sentAt.has(form) && Date.now() - sentAt.get(form) < DOUBLE_CLICK_WINDOW) {
      event.preventDefault();
    } else {
      sentAt.set(form, Date.now());
    }
  });
}

// A field named "method" would hide `form.method`.
function isPostForm(form) {
  return form.getAttribute("method") === "post";
}

// ---- Pickers
//
// A field that chooses among many rows has a search box, in a `.finder`. The list of rows comes
// right after that. It is a <select> of <option>s, or a group of <label>s that each hold a checkbox.

function setUpPickers(within) {
  for (const finder of within.querySelectorAll(".finder")) {
    searchWhileTyping(finder);
    keepChoiceAcrossBack(finder);
  }
}

function searchWhileTyping(finder) {
  const box = finder.querySelector("input");
  const searchName = box.name;
  box.removeAttribute("name"); // from now on, sending the form saves it, whatever the box holds

  async function search() {
    const text = box.value;
    const answer = await fetchFinder(box.form, finder.dataset.for, searchName, text);
    const isOutdated = text !== box.value;
    if (!answer || isOutdated) return;
    finder.querySelector("small").textContent = answer.querySelector("small").textContent;
    const list = finder.nextElementSibling;
    replaceEntries(list, entriesOf(answer.nextElementSibling), chosenEntriesOf(list));
  }

  let timer;
  box.addEventListener("input", () => {
    clearTimeout(timer);
    if (box.value.trim()) timer = setTimeout(search, SEARCH_DELAY);
  });
  box.addEventListener("keydown", (event) => {
    if (event.key === "Enter") event.preventDefault();
  });
}

// Sends the search to the form's own URL, and returns the same field's finder from the answer.
async function fetchFinder(form, fieldName, searchName, text) {
  const fields = new URLSearchParams();
  for (const [name, value] of new FormData(form)) {
    if (name === fieldName || name === "csrf_token") fields.append(name, value);
  }
  fields.set(searchName, text);

  const action = form.getAttribute("action");
  let response;
  if (isPostForm(form)) {
    const url = action ?? location.pathname + location.search;
    response = await fetch(url, { method: "POST", body: fields });
  } else {
    response = await fetch(`${action ?? location.pathname}?${fields}`);
  }
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  return page.querySelector(`.finder[data-for="${fieldName}"]`);
}

// Back restores a choice only if the new page lists it, which it may not if a search had found it.
// So the choice is kept in the page's history entry.
function keepChoiceAcrossBack(finder) {
  const list = finder.nextElementSibling;
  const stamp = finder.querySelector("input").form.querySelector("input[hidden]");
  if (!stamp) return;
  const key = `chosen ${list.id}`;

  list.addEventListener("change", () => {
    const pairs = chosenEntriesOf(list).map((entry) => [valueOf(entry), entry.textContent.trim()]);
    history.replaceState({ ...history.state, [key]: { stamp: stamp.value, pairs } }, "");
  });

  function restore() {
    const kept = history.state?.[key];
    if (kept?.stamp !== stamp.value) return; // the browser has not restored the rest either
    const chosen = kept.pairs.map(([value, text]) => newEntry(finder, value, text));
    replaceEntries(list, entriesOf(list), chosen);
  }
  // The browser restores the other inputs just after this event.
  window.addEventListener("pageshow", () => setTimeout(restore));
}

// Puts these entries in the list. What is `chosen` stays in it, and nothing else becomes chosen.
function replaceEntries(list, entries, chosen) {
  const offeredValues = entries.map(valueOf);
  const chosenValues = chosen.map(valueOf);
  const chosenButNotOffered = chosen.filter((entry) => !offeredValues.includes(valueOf(entry)));
  list.replaceChildren(...entries, ...chosenButNotOffered);
  if (list.matches("select")) list.value = chosenValues[0] ?? "";
  for (const checkbox of list.querySelectorAll("input")) {
    checkbox.checked = chosenValues.includes(checkbox.value);
  }
}

function newEntry(finder, value, text) {
  if (finder.nextElementSibling.matches("select")) return new Option(text, value);
  const checkbox = document.createElement("input");
  checkbox.type = "checkbox";
  checkbox.className = "form-check-input";
  checkbox.name = finder.dataset.for;
  checkbox.value = value;
  const label = document.createElement("label");
  label.append(checkbox, " ", text);
  return label;
}

function entriesOf(list) {
  return [...list.querySelectorAll("option, label")];
}

function chosenEntriesOf(list) {
  return entriesOf(list).filter((entry) => controlOf(entry).selected || controlOf(entry).checked);
}

function valueOf(entry) {
  return controlOf(entry).value;
}

function controlOf(entry) {
  return entry.querySelector("input") ?? entry;
}
