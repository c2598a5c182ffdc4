// Adds drag and drop, and progress, to a <form data-upload>. Files go one at a time, so that
// a failure costs one file. The server answers {"problems": [...]}.

for (const form of document.querySelectorAll("form[data-upload]")) enhance(form);

function enhance(form) {
  const input = form.querySelector("input[type=file]");
  let queue = Promise.resolve();
  let waiting = 0;

  function add(files) {
    for (const file of files) {
      const row = addRow(form, file);
      waiting += 1;
      queue = queue.then(async () => {
        finishRow(row, file, await send(form, input.name, file, row.querySelector("progress")));
        waiting -= 1;
        if (waiting === 0) await refresh(form);
      });
    }
  }

  form.classList.add("enhanced");
  input.addEventListener("change", () => {
    add([...input.files]);
    input.value = "";
  });
  // The whole page takes the drop: a near miss would otherwise open the file in this tab.
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    form.classList.add("dragging");
  });
  document.addEventListener("dragleave", () => form.classList.remove("dragging"));
  document.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    form.classList.remove("dragging");
    add([...event.dataTransfer.files]);
  });
  window.addEventListener("beforeunload", (event) => waiting && event.preventDefault());
}

// Resolves to what went wrong, or to nothing.
function send(form, field, file, progress) {
  const { maxMb } = form.dataset;
  if (file.size > maxMb * 1024 * 1024) return `${file.name} is over the limit of ${maxMb} MB.`;

  const body = new FormData();
  body.append("csrf_token", form.elements.csrf_token.value);
  body.append(field, file);
  return new Promise((resolve) => {
    const request = new XMLHttpRequest(); // fetch() cannot report an upload's progress
    request.open("POST", form.action);
    request.setRequestHeader("Accept", "application/json");
    request.responseType = "json";
    request.upload.onprogress = (event) => (progress.value = event.loaded / event.total);
    request.onloadend = () => {
      const failed = [`${file.name} was not uploaded. Reload the page and try again.`];
      resolve((request.response?.problems ?? failed)[0]);
    };
    request.send(body);
  });
}

function addRow(form, file) {
  const row = form.querySelector(".uploads").appendChild(document.createElement("li"));
  const progress = Object.assign(document.createElement("progress"), { value: 0 });
  progress.setAttribute("aria-label", `Uploading ${file.name}`);
  row.append(file.name, progress);
  return row;
}

function finishRow(row, file, problem) {
  row.className = problem ? "failed" : "done";
  row.textContent = problem ?? `${file.name} has been uploaded.`;
}

// Swap in the list as the server now draws it, and leave the rows above on the screen.
async function refresh(form) {
  const response = await fetch(form.action).catch(() => null);
  if (!response?.ok) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.querySelector(form.dataset.refresh);
  if (fresh) document.querySelector(form.dataset.refresh).replaceWith(fresh);
}
