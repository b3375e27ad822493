// The text of one file or one turn at the microphone, and what can be done with it.
import {$, add, say} from "./dom.js";
import {call, watched} from "./server.js";
import {showTones} from "./tones.js";

const MARGIN_SECONDS = 0.2;
let playing = null;  // the samples that the player holds

export class Recording {
  // Its source sets `duration`, `rate` and `samples(signal)`, which gives a Blob of 16-bit ones.
  constructor(name, onRemove) {
    this.element = $("recording").content.firstElementChild.cloneNode(true);
    Object.assign(this, {name, lines: [], list: this.element.querySelector("ol")});
    this.element.querySelector("h3").textContent = name;
    const actions = {
      copy: () => this.copy(),
      txt: () => this.save("text", "txt"),
      srt: () => this.save("srt", "srt"),
      vtt: () => this.save("vtt", "vtt"),
      remove: onRemove,
    };
    for (const button of this.element.querySelectorAll("button")) button.onclick = reporting(actions[button.name]);
    following(() => $("finals").append(this.element));
    this.show([]);
  }

  setState(text, isError = false) {
    Object.assign(this.element.querySelector(".state"), {textContent: text, className: `state ${isError ? "error" : "note"}`});
  }

  warn(warnings) {
    this.element.querySelector(".warnings").textContent = warnings.join("\n");
  }

  get sentences() { return this.lines.filter(line => line.text); }

  // A line has a `start`, an `end`, a `text`, its `words` and `commands`, and gives what was `spoken()`.
  // One without text is speech that the grammar rejected. Unchanged lines stay, and so does a selection.
  show(lines) {
    const old = new Map(this.lines.map(line => [keyOf(line), line]));
    this.lines = lines.map(line => old.get(keyOf(line)) ?? line);
    following(() => {
      const kept = new Set(this.lines);
      for (const line of old.values()) if (!kept.has(line)) line.item.remove();
      let next = null;
      for (const line of this.lines.toReversed()) next = line.item ??= this.list.insertBefore(this.itemFor(line), next);
    });
    for (const button of this.element.querySelectorAll(".actions :not([name=remove])")) button.disabled = !this.sentences.length;
  }

  itemFor(line) {
    const item = document.createElement("li"), channel = line.words[0]?.channel;
    const time = add(item, "button", {title: "Play from here"}, clock(line.start));
    if (line.text) add(item, "span", {class: "text"}, (channel ? `[${channel}] ` : "") + line.text);
    else add(item, "span", {class: "note", lang: "en"}, "Ignored: this speech is not in the grammar.");
    for (const {intent, slots} of line.commands) if (intent) add(item, "code", {}, `${intent} ${JSON.stringify(slots)}`);
    item.onclick = reporting(event => {
      if (event.target !== time && !getSelection().isCollapsed) return;  // Selecting is not a click.
      this.isBrowsed = true;
      this.choose(line);
      return this.play(line.start);
    });
    return item;
  }

  choose(line) {
    document.querySelector(".chosen")?.classList.remove("chosen");
    line.item.classList.add("chosen");
    const offset = seconds => 2 * Math.max(0, Math.round(seconds * this.rate));
    const cut = samples => samples.slice(offset(line.start - MARGIN_SECONDS), offset(line.end + MARGIN_SECONDS));
    const hasTones = line.text && this.list.lang !== "en";
    showTones(hasTones && (async signal => ({file: wav(cut(await this.samples(signal)), this.rate), text: line.spoken()})));
  }

  chooseLatest() {
    if (!this.isBrowsed && this.sentences.length) this.choose(this.sentences.at(-1));
  }

  async play(seconds) {
    const samples = await watched(signal => this.samples(signal)), player = $("player");
    if (document.body.classList.contains("listening") || !this.element.isConnected) return;
    if (playing?.samples !== samples) {
      URL.revokeObjectURL(player.src);
      player.src = URL.createObjectURL(wav(samples, this.rate));
      playing = {samples, recording: this};
    }
    Object.assign(player, {hidden: false, currentTime: Math.max(0, seconds - MARGIN_SECONDS)});
    player.play().catch(() => {});  // A later click interrupts it.
  }

  async copy() {
    const text = this.sentences.map(line => line.item.querySelector(".text").textContent).join("\n");
    // Unlike navigator.clipboard, this also works where the page is not served over HTTPS.
    document.addEventListener("copy", event => {
      event.clipboardData.setData("text/plain", text);
      event.preventDefault();
    }, {once: true});
    document.execCommand("copy");
    say("Copied.");
  }

  async save(format, suffix) {
    const body = JSON.stringify({format, duration: this.duration, words: this.lines.flatMap(line => line.words)});
    const file = await watched(async signal => (await call("page/export", signal, body)).blob());
    const download = `${this.name.replace(/(.)\.\w+$/, "$1")}.${suffix}`;
    Object.assign(document.createElement("a"), {href: URL.createObjectURL(file), download}).click();
  }

  remove() {
    if (this.element.querySelector(".chosen")) showTones(null);
    if (playing?.recording === this) {
      $("player").pause();
      URL.revokeObjectURL($("player").src);
      $("player").hidden = true;
      playing = null;
    }
    this.element.remove();
  }
}

const keyOf = line => `${line.start} ${line.words[0]?.channel} ${line.text}`;

const reporting = action => async event => {
  try {
    await action(event);
  } catch (error) {
    say(error.message, true);
  }
};

// New text scrolls into view, unless the user has scrolled back or is selecting.
function following(change) {
  const box = $("finals"), isAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 8;
  change();
  if (isAtEnd && getSelection().isCollapsed) box.scrollTop = box.scrollHeight;
}

const clock = seconds => new Date(1000 * seconds).toISOString().slice(11, 19).replace(/^00:0?|^0/, "");

function wav(samples, rate) {
  const format = [new Uint16Array([1, 1]), new Uint32Array([rate, 2 * rate]), new Uint16Array([2, 16])];
  const size = bytes => new Uint32Array([bytes]);
  const parts = ["RIFF", size(36 + samples.size), "WAVEfmt ", size(16), ...format, "data", size(samples.size), samples];
  return new Blob(parts, {type: "audio/wav"});
}
