// Finding an area by name or code. atlas/places.py gives the spellings.

const MOST_MATCHES = 200; // enough to list every area of a large region
const UNSPACED = /[\u3040-\u9fff\uac00-\ud7af]/; // scripts in which an address is written without spaces
const COUNTY = /^.{1,5}郡/;
const PLAIN_LETTERS = {
  ゖ: "け", ゕ: "け", 檮: "梼", 﨑: "崎", 龍: "竜", 竈: "釜", 髙: "高", 檜: "桧", 鰺: "鯵", 諫: "諌", 條: "条", 惠: "恵",
  ß: "ss", ø: "o", æ: "ae", œ: "oe", ł: "l", đ: "d", ı: "i", "&": " and ", "'": "", "’": "",
};

/** Words without the differences that people do not type: width, case, accents, punctuation, kinds of kana. */
function fold(text) {
  const plain = text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").normalize("NFC").toLowerCase();
  const hiragana = plain.replace(/[ァ-ヶ]/g, letter => String.fromCharCode(letter.charCodeAt(0) - 0x60));
  const letters = hiragana.replace(/./g, letter => PLAIN_LETTERS[letter] ?? letter);
  return letters.replace(/[^\p{L}\p{N}\p{M}]+/gu, " ").trim();
}

const squashed = text => text.replaceAll(" ", "");

/** What is left of an address after each of these names that it begins with. */
function after(address, names) {
  const name = names.find(one => one && address.startsWith(one));
  return name ? after(address.slice(name.length), names) : address;
}

/** Every word typed is in the name of the place or of one of its parts, or begins the name of something that it lies in. */
function isNamed({ names: own, parts, spellings, within, code, otherCodes }, typed) {
  const names = [...own, ...parts];
  const phrases = [...spellings, ...within];
  const terms = typed.split(" ");
  const isFound = (term, place) => {
    if (` ${code}`.includes(` ${term}`) || otherCodes.includes(term)) return true;
    // Only a name's start counts here, or the end of 東京都 and the start of 府中市 would make 京都府.
    const endingHere = terms.slice(0, place + 1).map((_, first) => terms.slice(first, place + 1).join(" "));
    if (phrases.some(phrase => endingHere.some(text => phrase.startsWith(text)))) return true;
    if (place && spellings.some(text => text.includes(` ${endingHere.at(-2)}`))) return true; // "Aoba-ku"
    if (!UNSPACED.test(term)) return names.some(name => ` ${name}`.includes(` ${term}`));
    return names.some(name => name.includes(term) || name.includes(after(term, within)));
  };
  return code.startsWith(typed) || terms.every(isFound);
}

/** The text is an address in the place. A group is passed over, or every address would find its region. */
function isAddress({ names, within, isGroup }, typed) {
  if (isGroup || !UNSPACED.test(typed)) return false;
  const address = squashed(typed);
  const rests = [after(address, within), ...within.flatMap(name => [after(address, [name]), after(address, [name.slice(0, -1)])])];
  const fits = rest => rest.length > 1 && names.some(name => name.startsWith(rest) || rest.startsWith(name));
  return rests.some(rest => fits(rest) || fits(rest.replace(COUNTY, "")));
}

/** The text is somewhere in a name, whatever its spaces. */
function isPartOfName({ names, spellings, within }, typed) {
  const texts = [...names, ...spellings, ...(UNSPACED.test(typed) ? [] : within)];
  return texts.some(text => squashed(text).includes(squashed(typed)));
}

/** The best matches are the places of that very name, and next those in a region of that name. */
function rank({ names, spellings, within, code, otherCodes }, typed) {
  const own = [...names, ...spellings, code];
  const isWhole = text => squashed(text) === squashed(typed);
  const isWholeButKind = text => text.startsWith(`${typed} `) || (UNSPACED.test(typed) && text.slice(0, -1) === typed);
  const tests = [
    own.some(isWhole),
    otherCodes.includes(typed) || own.some(isWholeButKind),
    within.some(text => isWhole(text) || isWholeButKind(text)),
    own.some(text => text.startsWith(typed)),
    names.some(name => after(typed, within) === name || ` ${typed} `.includes(` ${name} `)),
    true,
  ];
  return tests.indexOf(true);
}

/** The places that a text may mean, the likeliest first. A looser reading is tried only if the others find none. */
function placesCalled(results, text) {
  const folded = texts => texts.map(fold).filter(Boolean);
  results.labels ??= results.codes.map((code, area) => ({
    names: folded([results.names[area], ...results.otherNames[area]]),
    spellings: folded(results.spellings[area]),
    within: folded(results.within[area]),
    code: fold(code),
    otherCodes: results.otherCodes[area] ?? [],
    isGroup: results.isGroup(area),
    parts: folded(results.parts[area] ?? []),
  }));
  const { labels } = results;
  const typed = fold(text);
  for (const fits of typed ? [isNamed, isAddress, isPartOfName] : []) {
    const found = [...labels.keys()].filter(area => fits(labels[area], typed));
    const ranks = new Map(found.map(area => [area, rank(labels[area], typed)]));
    if (found.length) return found.sort((first, second) => ranks.get(first) - ranks.get(second));
  }
  return [];
}

function listenToFinder(results, onFind) {
  const input = byId("find");
  const list = byId("matches");
  let shown = [];
  let active = 0;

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
    const found = placesCalled(results, input.value);
    shown = found.slice(0, MOST_MATCHES);
    const options = shown.map((area, place) => {
      const details = html("small", {}, results.details(area));
      const option = html("li", { role: "option", id: `match-${place}` }, results.name(area), details);
      option.addEventListener("click", () => pick(area));
      return option;
    });
    const more = found.length - shown.length;
    const remark = more ? results.say("atlas_more_matches", more.toLocaleString("en")) : results.say("atlas_no_match");
    list.replaceChildren(...options);
    if (more || !found.length) list.append(html("li", { class: "small", role: "status" }, remark));
    setOpen(input.value.trim() !== "");
    list.scrollTop = 0;
    activate(0);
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
    if (!move) return pick(shown[active]);
    activate((active + move + shown.length) % shown.length);
    list.children[active].scrollIntoView({ block: "nearest" });
  });
}
