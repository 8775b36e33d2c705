// An install command gets the wheel's present address, which only the browser knows, and a button to copy it.
addEventListener("DOMContentLoaded", () => {
  for (const block of document.querySelectorAll(".install pre")) {
    const root = new URL(document.documentElement.dataset.content_root, location.href);
    root.username = root.password = "";
    if (root.protocol !== "file:") {
      block.textContent = block.textContent.replace(/https?:\/\/\S+\/(?=downloads\/)/i, () => root.href);
    }
    const button = Object.assign(document.createElement("button"), { className: "copy", textContent: "Copy" });
    button.onclick = async () => {
      getSelection().selectAllChildren(block);
      try {
        await navigator.clipboard.writeText(block.textContent.trim());
        button.textContent = "Copied";
      } catch {
        button.textContent = "Selected: now copy it"; // only a secure page may write to the clipboard
      }
    };
    block.after(button);
  }
});
