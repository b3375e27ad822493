// The drawing of one sentence's pitch and tones.
import {$, add} from "./dom.js";
import {call, form, watched} from "./server.js";

const LEFT = 48, HEIGHT = 160, LABEL_WIDTH = 66;
let wanted = null, isAsking = false;

// `fields(signal)` gives the sentence's `file` and `text`. Without it, the drawing is cleared.
// There is one request at a time, since sentences may come faster than anyone looks at them.
export async function showTones(fields) {
  wanted = fields;
  $("plot").replaceChildren();
  $("colours").hidden = true;
  $("tones-note").textContent = fields ? "Judging the tones…" : "Click a sentence to hear it, and to see its tones if it is Mandarin.";
  if (isAsking || !fields) return;
  isAsking = true;
  const reply = await watched(async signal => (await call("v1/audio/tones", signal, form(await fields(signal)))).json())
    .catch(error => ({error}));
  isAsking = false;
  if (wanted !== fields) return showTones(wanted);
  if (reply.error) $("tones-note").textContent = `There are no tones for this sentence. ${reply.error.message}`;
  else draw(reply);
}

function draw({syllables, step, f0, text_matches}) {
  $("tones-note").textContent = text_matches ? "" : "The text does not seem to be what was said, so the tones mean little.";
  $("colours").hidden = false;
  const voiced = f0.some(Boolean) ? f0.filter(Boolean) : [70, 200];
  const low = Math.min(...voiced) / 1.1, high = Math.max(...voiced) * 1.1;
  const x = timeAxis(syllables, step * f0.length), characters = charactersOf(syllables);
  const y = hertz => HEIGHT * Math.log(high / hertz) / Math.log(high / low);
  const svg = add($("plot"), "svg", {width: x(step * f0.length), height: HEIGHT + 72, role: "img", "aria-label": "Pitch over time"});
  for (const hertz of [low * 1.1, high / 1.1]) add(svg, "text", {class: "axis", x: 0, y: y(hertz) + 4}, `${Math.round(hertz)} Hz`);
  for (const [place, s] of syllables.entries()) {
    const group = add(svg, "g", {class: s.marked ? "syllable differs" : "syllable"});
    const middle = (x(s.start) + x(s.end)) / 2;
    add(group, "title", {}, `${s.word}: expected tone ${s.accepted.join(" or ")}, heard ${s.heard} (${Math.round(100 * s.probability)}%)`);
    add(group, "rect", {x: x(s.start), y: 0, width: x(s.end) - x(s.start), height: HEIGHT});
    add(group, "text", {x: middle, y: HEIGHT + 18, class: "pinyin"}, s.syllable);
    add(group, "text", {x: middle, y: HEIGHT + 42, class: "character"}, characters[place]);
    add(group, "text", {x: middle, y: HEIGHT + 64, class: "heard"}, s.heard);
  }
  const points = f0.map((hertz, i) => hertz ? `${f0[i - 1] ? "L" : "M"}${x(i * step).toFixed(1)},${y(hertz).toFixed(1)}` : "");
  add(svg, "path", {d: points.join("")});
}

// Time fills the width, but a syllable that is too short for its label is stretched.
function timeAxis(syllables, duration) {
  const scale = ($("plot").clientWidth - LEFT) / duration;
  const stretch = ({start, end}, seconds) =>
    Math.max(0, LABEL_WIDTH - scale * (end - start)) * Math.min(1, Math.max(0, (seconds - start) / (end - start)));
  return seconds => syllables.reduce((x, syllable) => x + stretch(syllable, seconds), LEFT + scale * seconds);
}

// Each syllable takes the next character of its word, and a 儿 that is merged into it.
function charactersOf(syllables) {
  let word, rest = [];
  return syllables.map(s => {
    if (s.word !== word || !rest.length) rest = (word = s.word).match(/\p{Script=Han}/gu) ?? [];
    return rest.splice(0, /(?<!^e)r\d$/.test(s.syllable) ? 2 : 1).join("");
  });
}
