// Keeps the inputs in the address, so that a reload or a link restores them. The key is not among them.
//
// The part after # never reaches a server. A file that is too large for an address is kept for this tab alone.

import { say } from "./dom.js";
import { exampleFile, toBase64 } from "./file_slot.js";

const LONGEST_IN_ADDRESS = 20_000; // characters for each file, once compressed
const LATEST_VISIT = "visit";

const through = (blob, filter) => new Response(blob.stream().pipeThrough(filter));
const pack = async (blob) => toBase64(await through(blob, new CompressionStream("deflate")).blob());
const bytes = (base64) => new Blob([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))]);
const unpack = (packed) => through(bytes(packed), new DecompressionStream("deflate"));

// Returns whether there was room.
function tryToStore(name, text) {
  try {
    sessionStorage.setItem(name, text);
    return true;
  } catch {
    sessionStorage.removeItem(name);
    return false;
  }
}

// A name for this entry in the tab's history. Chrome drops an entry's state if it is reloaded while its address changes.
function thisVisit() {
  const isReload = performance.getEntriesByType("navigation")[0]?.type === "reload";
  return history.state ?? (isReload ? sessionStorage.getItem(LATEST_VISIT) : null) ?? String(Math.random());
}

export class Memory {
  #visit = thisVisit();
  #kept = new WeakMap(); // how each file stands in the address
  #saving = Promise.resolve();
  #isDue = false;
  hasLostFiles = false;

  // `extras` gives what else is to be kept, as JSON.
  constructor(forms, extras) {
    Object.assign(this, { forms, extras });
    this.slots = forms.flatMap((form) => form.fields.filter(({ slot }) => slot).map(({ slot }) => slot));
    history.replaceState(this.#visit, "");
    tryToStore(LATEST_VISIT, this.#visit);
  }

  save() {
    this.#storeLatest();
    if (!this.#isDue) this.#saving = this.#saving.then(() => this.#write()).catch(() => say("The address no longer holds all the inputs."));
    this.#isDue = true;
    return this.#saving;
  }

  startAgain() {
    if (!location.hash) history.replaceState(null, ""); // Chrome keeps the state when the address stays the same
    sessionStorage.removeItem(LATEST_VISIT);
    location.assign(location.pathname);
  }

  // The address has changed under the page: by another link, or by Back or Forward.
  followAddress() {
    sessionStorage.removeItem(LATEST_VISIT);
    location.reload();
  }

  // The names of the files that a link doesn't hold.
  get filesLeftBehind() {
    return this.slots.filter(({ file }) => file && this.#kept.get(file)?.tab).map(({ file }) => file.name);
  }

  // Returns the extras, or null if there are no inputs to restore.
  async restore() {
    const latest = JSON.parse(sessionStorage.getItem(`inputs ${this.#visit}`));
    if (!latest && location.hash.length < 2) return null;
    try {
      const saved = latest ?? (await unpack(location.hash.slice(1).replaceAll("-", "+").replaceAll("_", "/")).json());
      for (const form of this.forms) form.fill(saved.texts[form.node.id]);
      await Promise.all(this.slots.map(async (slot) => slot.set(await this.#open(saved.files[slot.input.id]))));
      return saved.extras;
    } catch {
      say("This link is damaged or cut short, so the page opens on the sample.");
      return null;
    }
  }

  // Writing the address takes a moment, and a page that is left meanwhile opens again at the old one.
  #storeLatest() {
    this.#store(`inputs ${this.#visit}`, JSON.stringify(this.#inputs()));
    if (history.state === this.#visit) this.#store(LATEST_VISIT, this.#visit);
  }

  // For this tab. What the page no longer holds is kept for Back, until its room is needed.
  #store(name, text) {
    if (tryToStore(name, text)) return true;
    const held = [LATEST_VISIT, `inputs ${this.#visit}`, ...this.slots.map(({ file }) => `file ${this.#kept.get(file)?.tab}`)];
    for (const other of Object.keys(sessionStorage)) if (!held.includes(other)) sessionStorage.removeItem(other);
    return tryToStore(name, text);
  }

  async #write() {
    this.#isDue = false;
    for (const { file } of this.slots) {
      if (file && !file.isExample && !this.#kept.has(file)) this.#kept.set(file, await this.#keep(file));
    }
    this.#storeLatest();
    const packed = await pack(new Blob([JSON.stringify(this.#inputs())]));
    if (history.state !== this.#visit) return;
    history.replaceState(this.#visit, "", `#${packed.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`);
  }

  // A sample stands by its name alone, and so does a file that is still being compressed.
  #inputs() {
    const entry = (file) => file && (this.#kept.get(file) ?? { name: file.name, isExample: file.isExample });
    return {
      texts: Object.fromEntries(this.forms.map((form) => [form.node.id, form.texts()])),
      extras: this.extras(),
      files: Object.fromEntries(this.slots.map(({ input, file }) => [input.id, entry(file)])),
    };
  }

  async #keep({ name, base64 }) {
    const packed = await pack(bytes(base64));
    if (packed.length <= LONGEST_IN_ADDRESS) return { name, packed };
    const tab = String(Math.random()); // so that another link doesn't take this file for its own
    if (!this.#store(`file ${tab}`, packed)) say(`${name} is too large for this browser to keep, so a reload will lose it.`);
    return { name, tab };
  }

  async #open(kept) {
    if (!kept) return null;
    if (kept.isExample) return exampleFile(kept.name);
    const packed = kept.packed ?? sessionStorage.getItem(`file ${kept.tab}`);
    if (!packed) {
      this.hasLostFiles = true;
      say(`${kept.name} ${kept.tab ? "was too large for the link" : "had not been saved yet"}: drop it in again.`);
      return null;
    }
    const file = { name: String(kept.name), base64: await toBase64(await unpack(packed).blob()) };
    this.#kept.set(file, kept);
    return file;
  }
}
