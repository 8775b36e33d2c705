// A notebook needs the full addresses of the wheel and the other lessons, and only the browser knows
// where the site ended up.
addEventListener("click", async (event) => {
  const link = event.target.closest('a.beside[href$=".ipynb"]');
  if (!link || location.protocol === "file:") return;
  event.preventDefault();
  const save = Object.assign(document.createElement("a"), { href: link.href, download: link.href.split("/").pop() });
  try {
    const text = await (await fetch(link.href)).text();
    const built = JSON.parse(text).metadata.install_from.replace(/downloads\/[^/]*$/, "");
    const here = new URL("..", link.href);
    here.username = here.password = "";
    save.href = URL.createObjectURL(new Blob([text.replaceAll(built, here.href)], { type: "application/x-ipynb+json" }));
  } finally {
    save.click();
  }
});
