// Adds, moves and removes a form's lines in place. Without this, the same buttons have the server
// draw the form again. components/lines.html has the markup.

const PATTERN_KEY = "NEW"; // the key of the line in the <template>

for (const editor of document.querySelectorAll("fieldset.lines")) {
  const changed = keepAcrossBack(editor);
  editor.addEventListener("change", changed);
  editor.addEventListener("click", (event) => {
    const button = event.target.closest("button[name]");
    if (!button) return;
    event.preventDefault();
    press(editor, button);
    renumber(editor);
    changed();
  });
}
// app.js starts a refused form at the first faulty field. A warning about a whole line has none.
if (!document.querySelector("[aria-invalid]")) {
  document.querySelector(".line-error")?.closest(".line").focus();
}

function press(editor, button) {
  const [action] = button.value.split(" ");
  const line = button.closest(".line");
  if (action === "add") {
    if (isFull(editor)) return;
    const added = addLine(editor, unusedKey(editor));
    controlsOf(added)[0].focus();
  } else if (action === "remove") {
    const next = line.nextElementSibling ?? editor.querySelector("button[value=add]");
    line.remove();
    next.focus();
  } else {
    // The neighbour is what moves, since an element loses focus when it does.
    if (action === "up" && line.previousElementSibling) line.after(line.previousElementSibling);
    if (action === "down" && line.nextElementSibling) line.before(line.nextElementSibling);
    button.scrollIntoView({ block: "nearest" });
  }
}

function addLine(editor, key) {
  const line = editor.querySelector("template").content.firstElementChild.cloneNode(true);
  const naming = ["id", "name", "for", "aria-describedby", "data-for"];
  for (const element of [line, ...line.querySelectorAll("*")]) {
    for (const attribute of naming.filter((name) => element.hasAttribute(name))) {
      const text = element.getAttribute(attribute);
      element.setAttribute(attribute, text.replace(`-${PATTERN_KEY}`, `-${key}`));
    }
  }
  for (const button of line.querySelectorAll("button")) {
    button.value = button.value.replace(PATTERN_KEY, key);
  }
  line.dataset.key = key;
  editor.querySelector(".lines-list").append(line);
  line.dispatchEvent(new Event("fieldsadded", { bubbles: true })); // app.js sets up their pickers
  return line;
}

function unusedKey(editor) {
  const taken = linesOf(editor).map((line) => line.dataset.key);
  let number = 0;
  while (taken.includes(String(number))) number += 1;
  return String(number);
}

function renumber(editor) {
  for (const [index, line] of linesOf(editor).entries()) {
    for (const element of [line, ...line.querySelectorAll("[data-label]")]) {
      element.setAttribute("aria-label", element.dataset.label.replace("{number}", index + 1));
    }
  }
  const status = editor.querySelector(".lines-full");
  status.textContent = isFull(editor) ? status.dataset.message : "";
}

// After Back, the browser fetches the page anew, and restores only the inputs that the server has
// drawn. So the list is kept in the page's history entry. Returns the function that keeps it.
function keepAcrossBack(editor) {
  const stamp = editor.form.querySelector("input[hidden]");
  const name = `lines ${editor.id}`;
  const drawn = linesOf(editor).map((line) => line.dataset.key).join();

  function keep() {
    const lines = linesOf(editor).map((line) => ({
      key: line.dataset.key,
      values: isStored(line) ? [] : controlsOf(line).map(readControl),
    }));
    history.replaceState({ ...history.state, [name]: { stamp: stamp?.value, drawn, lines } }, "");
  }

  function restore() {
    const kept = history.state?.[name];
    if (!stamp || kept?.stamp !== stamp.value) return; // the browser has not restored the rest either
    if (kept.drawn !== drawn) return; // the list has been saved since
    const byKey = new Map(linesOf(editor).map((line) => [line.dataset.key, line]));
    const lines = [];
    for (const { key, values } of kept.lines) {
      const line = byKey.get(key) ?? addLine(editor, key);
      values.forEach((value, index) => writeControl(controlsOf(line)[index], value));
      lines.push(line);
    }
    editor.querySelector(".lines-list").replaceChildren(...lines);
    renumber(editor);
  }

  // The browser restores the other inputs just after this event.
  window.addEventListener("pageshow", () => setTimeout(restore));
  return keep;
}

function readControl(control) {
  return { value: control.value, checked: control.checked, text: control.selectedOptions?.[0]?.text };
}

function writeControl(control, { value, checked, text }) {
  const isUnlisted = control.options && ![...control.options].some((each) => each.value === value);
  if (isUnlisted) control.add(new Option(text, value)); // a search had found it
  control.value = value;
  control.checked = checked;
}

function linesOf(editor) {
  return [...editor.querySelector(".lines-list").children];
}

function controlsOf(line) {
  return [...line.querySelectorAll("input:not([type=search], [type=hidden]), select, textarea")];
}

function isStored(line) {
  return line.querySelector("input[type=hidden]").value !== "";
}

function isFull(editor) {
  return linesOf(editor).length >= Number(editor.dataset.most);
}
