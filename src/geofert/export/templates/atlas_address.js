// The view in the address, so that a link, a reload, Back and Forward all come to it.

const SETTLING_MS = 250; // browsers refuse an address that is rewritten at every step of a drag

function fragmentOf(view) {
  return `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value))}`;
}

class Address {
  /** `describe` gives the view as names and values, and `restore` shows one. */
  constructor(describe, restore) {
    Object.assign(this, { describe, restore, links: [], timer: null, isHeld: false });
    history.scrollRestoration = "manual"; // the view says what is to be in sight
    addEventListener("popstate", () => this.follow());
  }

  follow() {
    const text = location.hash.slice(1);
    const view = Object.fromEntries(new URLSearchParams(text));
    this.isHeld = true;
    this.cancel();
    this.restore(text.includes("=") ? view : { section: text });
    this.isHeld = false;
    this.settle();
  }

  /** Make a link to a part of the page keep the view, even if it is copied or opened in another tab. */
  link(element, change, onFollow) {
    this.links.push([element, change]);
    element.addEventListener("click", event => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      onFollow();
    });
  }

  /** Keep the present address as it is, for Back, while the view changes. */
  hold() {
    if (this.timer) this.amend();
    this.isHeld = true;
  }

  /** Give the changed view an address of its own. */
  advance() {
    this.isHeld = false;
    this.write("pushState");
  }

  /** Note a small change, which is not worth a step back. */
  amend() {
    if (!this.isHeld) this.write("replaceState");
  }

  amendSoon() {
    if (this.isHeld) return;
    this.cancel();
    this.timer = setTimeout(() => this.amend(), SETTLING_MS);
  }

  cancel() {
    clearTimeout(this.timer);
    this.timer = null;
  }

  write(method) {
    this.cancel();
    const fragment = fragmentOf(this.describe());
    try {
      if (fragment !== this.shown) history[method](null, "", fragment);
    } catch {
      // A preview in a sandbox has no address to keep it in.
    }
    this.settle();
  }

  settle() {
    const view = this.describe();
    this.shown = fragmentOf(view);
    for (const [element, change] of this.links) element.href = fragmentOf({ ...view, ...change });
  }
}
