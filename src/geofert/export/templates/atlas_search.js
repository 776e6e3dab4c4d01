// Finding an area by name or code, on the map and in the table.

const MOST_MATCHES = 8;

/** Text without the differences that people do not type: width, case, accents, and kinds of kana. */
function fold(text) {
  const plain = text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").normalize("NFC").toLowerCase();
  const hiragana = plain.replace(/[ァ-ヶ]/g, letter => String.fromCharCode(letter.charCodeAt(0) - 0x60));
  return hiragana.replace(/[ゖゕ]/g, "け");
}

const termsOf = input => fold(input.value).split(/\s+/).filter(Boolean);

function listenToFinder(results, onFind) {
  const input = byId("find");
  const list = byId("matches");
  const labels = results.codes.map((code, area) => {
    const own = [results.names[area], results.englishNames[area], code].map(fold);
    // An address is typed without a space after the prefecture.
    return { own, all: fold(results.prefectures[area]) + own.join(" ") };
  });
  let shown = [];
  let active = 0;

  function matches(terms) {
    const typed = terms.join(" ");
    const tests = [text => text === typed, text => text.startsWith(`${typed} `), text => text.startsWith(typed)];
    const rank = area => -tests.filter(test => labels[area].own.some(test)).length;
    const found = [...labels.keys()].filter(area => terms.every(term => labels[area].all.includes(term)));
    return found.sort((first, second) => rank(first) - rank(second));
  }

  function setOpen(isOpen) {
    list.hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
  }

  function activate(place) {
    active = place;
    shown.forEach((_, other) => list.children[other].setAttribute("aria-selected", other === place));
    input.setAttribute("aria-activedescendant", shown.length ? `match-${place}` : "");
  }

  function pick(area) {
    input.value = results.name(area);
    setOpen(false);
    onFind(area);
  }

  function suggest() {
    const terms = termsOf(input);
    const found = terms.length ? matches(terms) : [];
    shown = found.slice(0, MOST_MATCHES);
    const options = shown.map((area, place) => {
      const details = html("small", {}, results.details(area));
      const option = html("li", { role: "option", id: `match-${place}` }, results.name(area), details);
      option.addEventListener("click", () => {
        pick(area);
        input.blur(); // puts a phone's keyboard away
      });
      return option;
    });
    const more = found.length - shown.length;
    const remark = more ? results.say("atlas_more_matches", more.toLocaleString("en")) : results.say("atlas_no_match");
    list.replaceChildren(...options);
    if (more || !found.length) list.append(html("li", { class: "small", role: "status" }, remark));
    activate(0);
    setOpen(terms.length > 0);
  }

  input.addEventListener("input", suggest);
  input.addEventListener("focus", () => input.select());
  input.addEventListener("blur", () => setOpen(false));
  list.addEventListener("mousedown", event => event.preventDefault()); // or the list closes before the click
  input.addEventListener("keydown", event => {
    // In Japanese input, Enter and the arrows first choose the kanji. Safari tells so only by the key code.
    if (event.isComposing || event.keyCode === 229) return;
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!move && event.key !== "Enter") return;
    event.preventDefault();
    if (list.hidden) suggest();
    if (!shown.length) return;
    if (move) activate((active + move + shown.length) % shown.length);
    else pick(shown[active]);
  });
}

function listenToTableSearch(labelColumns) {
  const input = byId("search");
  const rows = [...byId("areas").tBodies[0].rows];
  let labels;
  input.addEventListener("input", () => {
    labels ??= rows.map(row => fold([...row.cells].slice(0, labelColumns).map(cell => cell.textContent).join(" ")));
    const terms = termsOf(input);
    rows.forEach((row, place) => (row.hidden = !terms.every(term => labels[place].includes(term))));
    byId("count").textContent = rows.filter(row => !row.hidden).length.toLocaleString("en");
  });
}
