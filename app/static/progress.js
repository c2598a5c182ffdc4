// Moves the bars of components/progress.html, and loads the page anew once the work has ended.

const INTERVAL = 1000; // in milliseconds

setTimeout(refresh, INTERVAL);

async function refresh() {
  const page = document.hidden ? null : await fetchPage();
  if (page) {
    const shown = document.querySelectorAll("[data-progress]");
    const latest = page.querySelectorAll("[data-progress]");
    if (latest.length !== shown.length) return location.reload();
    shown.forEach((bar, index) => bar.replaceChildren(...latest[index].childNodes));
  }
  setTimeout(refresh, INTERVAL);
}

// Returns null while the server is away, as during a deploy.
async function fetchPage() {
  try {
    const response = await fetch(location.href, { redirect: "manual" });
    if (response.status >= 500) return null;
    return new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    return null;
  }
}
