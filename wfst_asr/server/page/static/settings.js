// What the user has chosen, and the sign of it that shows while the panel is closed.
import {$, add} from "./dom.js";
import {call, watched} from "./server.js";

const TYPING_MS = 400;
const entries = new Map();  // of each slot, kept while a half-typed grammar lacks it
let rejected = "ignored";
let slots = null, timer;  // Without a grammar, there is no list of slots.

export async function chosenSettings(signal) {
  await checkGrammar(signal);
  return {
    ...Object.fromEntries(["grammar", "hotwords", "model"].map(id => [id, $(id).value])),
    ...Object.fromEntries(["written", "reject"].map(id => [id, $(id).checked])),
    slots: Object.fromEntries((slots ?? []).map(name => [name, entries.get(name) ?? ""])),
  };
}

export const chosenLanguage = () => $("model").selectedOptions[0]?.lang ?? "";

async function checkGrammar(signal) {
  const typed = () => JSON.stringify({grammar: $("grammar").value, model: $("model").value});
  const asked = typed();
  try {
    const found = await (await call("page/grammar", signal, asked)).json();
    if (asked !== typed()) return;
    if (String(found) !== String(slots)) showSlots(found ?? []);
    slots = found;
    $("grammar-error").textContent = "";
  } catch (error) {
    if (error.status === 400 && asked === typed()) $("grammar-error").textContent = error.message;
    throw error;
  } finally {
    showSign();
  }
}

function showSlots(names) {
  $("slots").replaceChildren();
  for (const name of names) {
    const label = add($("slots"), "label", {class: "wide"}, `Slot <${name}>: an entry on each line`);
    const field = add(label, "textarea", {rows: 3, spellcheck: false}, entries.get(name) ?? "");
    field.oninput = () => entries.set(name, field.value);
  }
}

function showSign() {
  const empty = (slots ?? []).filter(name => !entries.get(name)?.trim()).map(name => `<${name}>`);
  const mistake = $("grammar-error").textContent, signs = [];
  if (mistake) signs.push("The grammar has a mistake.");
  else if (slots) {
    signs.push(`A grammar is in force, and other speech is ${$("reject").checked ? rejected : "forced into it"}.`);
    if (empty.length) signs.push(`Nothing is listed for ${empty.join(", ")}.`);
  }
  if ($("hotwords").value.trim()) signs.push("Hot words are in force.");
  $("in-force").textContent = signs.join(" ");
  $("in-force").classList.toggle("error", Boolean(mistake));
}

function checkSoon() {
  clearTimeout(timer);
  timer = setTimeout(() => watched(checkGrammar).catch(() => {}), TYPING_MS);  // It is shown in place.
}

export async function setUp(signal) {
  const health = await (await call("health", signal)).json(), models = Object.entries(health.models);
  if (health.fallback) rejected = "written out";
  $("key-field").hidden = !health.needs_key;
  $("model-field").hidden = models.length < 2;
  for (const [value, lang] of models) add($("model"), "option", {value, lang}, `${lang} (${value})`);
  $("settings").oninput = showSign;
  for (const id of ["grammar", "model", "key"]) $(id).oninput = checkSoon;
  checkSoon();
}
