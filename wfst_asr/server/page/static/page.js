// The controls, and the queue in which recordings take their turns.
import {$, say} from "./dom.js";
import {fromFile} from "./file.js";
import {fromMicrophone} from "./microphone.js";
import {Recording} from "./recording.js";
import {watched} from "./server.js";
import {chosenLanguage, chosenSettings, setUp} from "./settings.js";
import {showTones} from "./tones.js";

const STOPPED = new Error("Stopped.");
const jobs = new Set();  // all that are on the page, in order
let current = null;

// Without a file, it is the microphone.
function enqueue(file) {
  const job = {file, isWaiting: true, stop: new AbortController(), finish: new AbortController()};
  job.recording = new Recording(file?.name ?? "Microphone", () => remove(job));
  job.recording.setState("Waiting");
  jobs.add(job);
  advance();
}

async function advance() {
  const job = current ? null : [...jobs].find(own => own.isWaiting);
  current ??= job;
  showControls();
  if (!job) return;
  job.isWaiting = false;
  const [outcome, isError] = await run(job);
  if (jobs.has(job) || !isError) say(outcome, isError);
  job.recording.setState(outcome, isError);
  if (!job.file && !job.recording.lines.length) remove(job);
  current = null;
  advance();
}

async function run({file, recording, stop, finish}) {
  let percent = 0;
  const report = done => {
    recording.setState(`${percent = done}%`);
    say(`${file.name}: ${percent}%`);
  };
  recording.list.lang = $("partial").lang = chosenLanguage();
  recording.setState(file ? "Reading" : "");
  say(file ? `Reading ${file.name}…` : "Opening the microphone…");
  if (!file) $("player").pause();
  try {
    await watched(async signal => {
      const settings = await chosenSettings(signal);
      if (file) await fromFile(file, recording, settings, {signal, report});
      else await fromMicrophone(recording, settings, {signal, finishing: finish.signal});
    }, stop);
  } catch (error) {
    if (error !== STOPPED) return [error.message, true];
    return [file ? `Stopped at ${percent}%.` : "Stopped.", false];
  }
  if (recording.sentences.length) return ["Done.", false];
  return [recording.lines.length ? "Nothing that was said is in the grammar." : "Nothing was recognised.", false];
}

// The microphone's last words are waited for, unless Stop is pressed again. Waiting files go on.
function stopCurrent() {
  if (current.file || current.finish.signal.aborted) return current.stop.abort(STOPPED);
  current.finish.abort();
  say("Finishing… Press Stop again not to wait.");
}

function remove(job) {
  job.stop.abort(STOPPED);
  job.recording.remove();
  jobs.delete(job);
  showControls();
}

function showControls() {
  $("speak").textContent = current ? "Stop" : "Speak";
  $("speak").classList.toggle("live", Boolean(current));
  document.body.classList.toggle("listening", Boolean(current && !current.file));
  $("settings").disabled = $("key").disabled = Boolean(current);
  $("clear").hidden = !jobs.size;
}

const openFiles = files => [...files].forEach(enqueue);
$("speak").onclick = () => current ? stopCurrent() : enqueue();
$("choose").onclick = () => $("file").click();
$("file").onchange = () => { openFiles($("file").files); $("file").value = ""; };
$("clear").onclick = () => { jobs.forEach(remove); say(""); };
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, event => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") openFiles(event.dataTransfer.files);
  });
}
showTones(null);
watched(setUp).catch(error => say(error.message, true));
