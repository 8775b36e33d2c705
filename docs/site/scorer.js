// The order of search results: an exact name in the reference, the manual, the course, and the other reference.
//
// Sphinx only knows whether a page has a word. So that a topic's own page comes first, the manual's pages are
// ranked by their titles, and by how often they use the search phrase.
// conf.py defines MANUAL, their text in lower case.
const searchPhrase = (new URLSearchParams(location.search).get("q") ?? "").trim().toLowerCase();
const stems = searchPhrase.split(/\s+/).map((word) => word.replace(/(ed|ing|s)$/, ""));

// "qe.run", "run()" and "theory.first_passage" are names. So is "fit", but "pilot" is only a word, though
// it is also an attribute of some class: a member of a class counts only if the phrase looks like code.
const searchName = searchPhrase.replace(/^qe\./, "qengine.").replace(/\(\)$/, "");
const looksLikeCode = /[._(]/.test(searchPhrase);

function exactNameBonus(title) {
  const name = title.toLowerCase();
  if (name !== searchName && !name.endsWith(`.${searchName}`)) return 0;
  const isMember = /\.[A-Z]\w*\./.test(title);
  if (isMember) return looksLikeCode ? 1000 : 0;
  return name.startsWith("qengine.plots.") ? 2000 : 3000;
}

var Scorer = {
  score: ([page, title, anchor, , score]) => {
    if (page.startsWith("reference/")) return score + exactNameBonus(title);
    if (!(page in MANUAL)) return score + 100;
    const uses = MANUAL[page].split(searchPhrase).length - 1;
    const isPageTitle = !anchor && stems.every((stem) => title.toLowerCase().includes(stem));
    return score + 200 + 3 * uses + (isPageTitle ? 100 : 0);
  },
  // Sphinx's own weights.
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
