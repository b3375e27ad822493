// Requests. Whatever goes wrong with one becomes a sentence that says what to do.
import {$} from "./dom.js";

export const LOST = "The server cannot be reached. Start wfst-asr serve again, and then try once more.";
const HUNG = "The server does not answer. Restart wfst-asr serve, and then try once more.";
const CHECK_MS = 2000, PATIENCE_MS = 8000;
const ADVICE = {
  401: () => `${$("key").value ? "The API key is wrong" : "This server needs an API key"}. ` +
    "Type the one that it was started with, and try again.",
  413: cause => `${sentence(cause)} Send less, or start the server with a higher limit.`,
  503: () => "The server is full or stopping. Try again in a moment.",
};

export function sentence(message) {
  const text = message.replace(/^the audio: /, "the recording ").replace(/^([\w ]+):(\d+):/gm, "$1, line $2:");
  return text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");
}

// Runs `work(signal)`. The signal is aborted by `stop`, or when the server no longer answers.
export async function watched(work, stop = new AbortController()) {
  const check = () => fetch("health", {signal: AbortSignal.timeout(PATIENCE_MS)})
    .catch(error => error.name === "TimeoutError" && stop.abort(new Error(HUNG)));
  const timer = setInterval(check, CHECK_MS);
  try {
    return await work(stop.signal);
  } catch (error) {
    if (stop.signal.aborted) throw stop.signal.reason;
    throw error instanceof TypeError ? new Error(LOST) : error;  // as `fetch` reports the network
  } finally {
    clearInterval(timer);
  }
}

export async function call(path, signal, body) {
  const headers = {Authorization: `Bearer ${$("key").value.trim().replace(/[^!-~]/g, " ")}`};
  const response = await fetch(path, {method: body ? "POST" : "GET", headers, signal, body});
  if (response.ok) return response;
  const cause = await response.json().then(reply => reply.error.message, () => LOST);
  const {status} = response;
  throw Object.assign(new Error((ADVICE[status] ?? sentence)(cause)), {status});
}

export function form(fields) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) {
    body.set(name, value instanceof Blob || typeof value === "string" ? value : JSON.stringify(value));
  }
  return body;
}

export async function* jsonLines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", part; !(part = await reader.read()).done;) {
    const lines = (rest + part.value).split("\n");
    rest = lines.pop();
    yield* lines.map(line => JSON.parse(line));
  }
}

export async function openSocket(signal) {
  await call("v1/models", signal);  // A refused WebSocket does not say why, but this does.
  const address = new URL(".", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  address.searchParams.set("api_key", $("key").value);
  const socket = new WebSocket(address);
  return new Promise((resolve, reject) => {
    socket.onopen = () => resolve(socket);
    socket.onerror = () => reject(new Error(ADVICE[503]()));
    signal.addEventListener("abort", () => { socket.close(); reject(signal.reason); });
  });
}
