"use strict";

for (const button of document.querySelectorAll("[data-print]")) {
  button.addEventListener("click", () => window.print());
}

for (const button of document.querySelectorAll("[data-back]")) {
  button.addEventListener("click", () => history.back());
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    const source = document.getElementById(button.dataset.copy);
    const status = document.getElementById("copied");
    try {
      await navigator.clipboard.writeText(source.value);
      status.textContent = "Copied.";
    } catch {
      source.closest("details")?.setAttribute("open", "");
      source.select();
      status.textContent = "The text is selected. Copy it with the keyboard.";
    }
  });
}

for (const panel of document.querySelectorAll("[data-job]")) {
  const timer = setInterval(async () => {
    try {
      const job = await (await fetch(panel.dataset.job)).json();
      if (panel.querySelector("span").textContent !== job.doing) {
        panel.querySelector("span").textContent = job.doing;
      }
      panel.querySelector("progress").value = job.percent;
      if (!job.running) {
        clearInterval(timer);
        location.reload();
      }
    } catch {
      clearInterval(timer);
      panel.textContent = "mmtbox has closed. Nothing is lost. Open it again.";
    }
  }, 400);
}
