// A file is sent as it is, so that the server's reading of it counts, not the browser's.
import {call, form, jsonLines, LOST, sentence} from "./server.js";

const RATE = 16000;
const DRAWN_SECONDS = 600;  // The samples of a longer file are fetched only for a click.

export async function fromFile(file, recording, settings, {signal, report}) {
  if (!file.size) throw new Error(`${file.name} is empty. Choose a recording that has sound in it.`);
  await file.slice(0, 1).arrayBuffer().catch(() => {
    throw new Error(`${file.name} cannot be read. If it is a folder, drop the files that are in it.`);
  });
  let samples;
  recording.rate = RATE;
  recording.samples = signal => samples ??= call("page/samples", signal, form({file}))
    .then(response => response.blob())
    .catch(error => { samples = null; throw error; });

  const spoken = [], response = await call("page/transcribe", signal, form({file, ...settings}));
  for await (const {duration, warnings, piece, whole, error} of jsonLines(response)) {
    if (error) {  // It is in another language, so any text that was shown is made up.
      recording.show([]);
      throw new Error(sentence(error));
    }
    recording.duration ??= duration;
    if (warnings) recording.warn(warnings.map(warning => sentence(`the recording ${warning}`)));
    if (piece) {
      spoken.push(...piece.spoken);
      const ignored = piece.rejected && !piece.sentences.length;
      const lines = ignored ? [{start: piece.start, end: piece.end, text: "", words: [], commands: []}] : linesOf(piece, spoken);
      recording.show(inOrder([...recording.lines, ...lines]));
      report(Math.min(99, Math.floor(100 * piece.end / recording.duration)));
    }
    if (whole) {
      recording.show(inOrder([...recording.lines.filter(line => !line.text), ...linesOf(whole, spoken)]));
      if (recording.duration <= DRAWN_SECONDS) recording.chooseLatest();
      return;
    }
  }
  throw new Error(LOST);
}

const inOrder = lines => lines.sort((a, b) => a.start - b.start);

function linesOf({sentences, commands = []}, spoken) {
  return sentences.map(({text, words}) => {
    const {start, channel} = words[0], {end} = words.at(-1);
    const isOwn = part => part.channel === channel && start <= part.start && part.start < end;
    const said = () => spoken.filter(isOwn).map(word => word.word).join(" ");
    return {start, end, text, words, commands: commands.filter(isOwn), spoken: said};
  });
}
