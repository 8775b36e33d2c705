// Phones hide scroll bars, so a formula, table or output that is wider than the screen says that it scrolls.
addEventListener("DOMContentLoaded", () => {
  for (const box of document.querySelectorAll(".formula, .table-wrapper, .cell_output :is(.text_html, pre)")) {
    const hint = Object.assign(document.createElement("div"), { className: "scroll-hint", hidden: true });
    hint.textContent = "scroll sideways →";
    if (box.matches(".formula")) box.after(hint);
    else box.before(hint); // the end of a table can be screens away
    const update = () => (hint.hidden = box.scrollWidth <= box.clientWidth + 2);
    new ResizeObserver(update).observe(box);
    box.addEventListener("toggle", update, true); // an opened <details> can hold a wide table
  }
});
