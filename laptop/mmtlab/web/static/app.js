"use strict";

const each = (selector, act) => document.querySelectorAll(selector).forEach(act);

// A message is said once, so a reload must not ask for it again.
const address = new URL(location.href);
["done", "job"].forEach((name) => address.searchParams.delete(name));
if (address.href !== location.href) history.replaceState(null, "", address);

// Not every browser opens a fold for a link into it.
each("[href='#facts']", (link) =>
  link.addEventListener("click", () => (document.getElementById("facts").closest("details").open = true)),
);

each("[data-print]", (button) => button.addEventListener("click", () => window.print()));

each("[data-copy]", (button) =>
  button.addEventListener("click", async () => {
    const source = document.getElementById(button.dataset.copy);
    const status = document.getElementById("copied");
    try {
      await navigator.clipboard.writeText(source.value);
      status.textContent = "Copied.";
    } catch {
      source.closest("details").open = true;
      source.select();
      status.textContent = "The text is selected. Copy it with the keyboard.";
    }
  }),
);

each("[data-wait]", (button) =>
  button.form.addEventListener("submit", () => (button.textContent = button.dataset.wait)),
);

// The page then shows that the backup has been saved.
each("[data-download]", (link) => link.addEventListener("click", () => setTimeout(() => location.reload(), 2000)));

// One list offers only what suits the choice in another: a reflex has no score of 1.
each("[data-limits]", (list) =>
  list.addEventListener("change", () => {
    const allowed = JSON.parse(list.selectedOptions[0].dataset.allows ?? "null");
    for (const option of list.form.elements[list.dataset.limits].options) {
      option.hidden = option.disabled = allowed !== null && !allowed.includes(option.value);
    }
  }),
);

let hasTyped = false;
document.addEventListener("input", () => (hasTyped = true));

each("[data-job]", async function watch(panel) {
  const status = panel.querySelector("[role=status]");
  let job;
  try {
    job = await (await fetch(panel.dataset.job)).json();
  } catch {
    panel.textContent = "mmtbox has closed. Nothing is lost. Open it again.";
    return;
  }
  if (job.running) {
    if (status.textContent !== job.doing) status.textContent = job.doing;
    if (job.percent) panel.querySelector("progress").value = job.percent;
    setTimeout(watch, 400, panel);
  } else if (hasTyped || "stay" in panel.dataset) {
    // Loading the page again would lose what is being entered.
    status.textContent = `${job.doing} has ended.`;
    for (const part of panel.querySelectorAll("progress, form, a")) part.hidden = !part.hidden;
  } else {
    address.searchParams.set("job", panel.dataset.id);
    address.hash = "";
    location.replace(address);
  }
});
