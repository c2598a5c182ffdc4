// Small comforts for every page. Each page works without them.

// The server writes times in the reader's zone, which only the browser knows.
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
document.cookie = `time_zone=${encodeURIComponent(zone)}; path=/; max-age=31536000; samesite=lax`;

// Menus close on a click elsewhere, and on Escape.
const openMenus = () => document.querySelectorAll("details.menu[open]");
document.addEventListener("click", (event) => {
  for (const menu of openMenus()) menu.open = menu.contains(event.target);
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape") return;
  for (const menu of openMenus()) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
});

// A double click sends a form once. The second answer would replace the first, which may have held
// something that is shown only once.
const sentAt = new WeakMap();
document.addEventListener("submit", (event) => {
  if (event.target.method !== "post" || event.defaultPrevented) return;
  if (Date.now() - sentAt.get(event.target) < 3000) event.preventDefault();
  else sentAt.set(event.target, Date.now());
});

// After a refused form, start at the first field that needs correcting.
document.querySelector("[aria-invalid]")?.focus();
