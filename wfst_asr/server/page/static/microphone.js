// The microphone is sent over a WebSocket, in Vosk's protocol.
import {$, say} from "./dom.js";
import {LOST, openSocket, sentence} from "./server.js";

const MESSAGE_SECONDS = 0.1;
const ADVICE = {
  NotAllowedError: "The microphone is blocked. Allow it for this page, beside the browser's address bar, and press Speak again.",
  NotFoundError: "No microphone was found. Plug one in, or choose a file.",
};

export async function fromMicrophone(recording, settings, {signal, finishing}) {
  const stopped = Promise.race([signal, finishing].map(own => new Promise(resolve => own.addEventListener("abort", resolve))));
  const opening = openMicrophone(), context = new AudioContext();
  try {
    const microphone = await Promise.race([opening, stopped]);  // The browser may be asking for leave.
    if (signal.aborted || finishing.aborted) return signal.throwIfAborted();
    await context.audioWorklet.addModule("static/tap.js");
    const tap = new AudioWorkletNode(context, "tap", {numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit"});
    const held = [];
    let stream;
    tap.port.onmessage = ({data}) => {
      held.push(...data);
      if (held.length >= MESSAGE_SECONDS * context.sampleRate) stream?.send(held.splice(0));
    };
    context.createMediaStreamSource(microphone).connect(tap);
    stream = new Stream(await openSocket(signal), recording, {...settings, sample_rate: context.sampleRate}, signal);
    say("Listening…");
    await Promise.race([stopped, stream.closed]);
    tap.port.onmessage = null;
    stream.send(held);
    return stream.finish();
  } finally {
    opening.then(microphone => microphone.getTracks().forEach(track => track.stop()), () => {});
    context.close();
  }
}

async function openMicrophone() {
  if (!navigator.mediaDevices) throw new Error("Browsers offer the microphone only on localhost or over HTTPS. Open the page there, or choose a file.");
  // A browser's noise suppression and gain control distort what the recogniser listens for.
  const audio = {echoCancellation: false, noiseSuppression: false, autoGainControl: false};
  return navigator.mediaDevices.getUserMedia({audio}).catch(error => {
    throw new Error(ADVICE[error.name] ?? "The microphone cannot be opened. Close other programs that use it, and press Speak again.");
  });
}

class Stream {
  constructor(socket, recording, config, signal) {
    Object.assign(this, {socket, recording, chunks: [], kept: new Blob(), ended: 0});
    Object.assign(recording, {rate: config.sample_rate, duration: 0, samples: () => this.samples()});
    socket.onmessage = event => this.receive(JSON.parse(event.data));
    this.closed = new Promise(resolve => {
      socket.onclose = ({code, reason}) => resolve(code === 1000 ? null : new Error(this.error ?? (reason ? sentence(reason) : LOST)));
      signal.addEventListener("abort", () => resolve(signal.reason));  // A hung server never closes it.
    });
    socket.send(JSON.stringify({config}));
  }

  get isOpen() { return this.socket.readyState === WebSocket.OPEN; }

  send(samples) {
    if (!this.isOpen) return;
    const chunk = Int16Array.from(samples, x => Math.max(-32768, Math.min(32767, Math.round(x * 32768))));
    this.socket.send(chunk);
    this.chunks.push(chunk);
    this.recording.duration += chunk.length / this.recording.rate;
  }

  samples() {
    if (this.chunks.length) this.kept = new Blob([this.kept, ...this.chunks.splice(0)]);
    return this.kept;
  }

  receive(reply) {
    $("partial").textContent = reply.partial ?? "";
    if (reply.error) this.error = sentence(reply.error);
    if (reply.warning) this.recording.warn([sentence(reply.warning)]);
    for (const {text, spoken, rejected, result: words = [], commands = []} of reply.utterances ?? [reply]) {
      if (!text && !rejected) continue;
      const start = words[0]?.start ?? this.ended, end = words.at(-1)?.end ?? this.recording.duration;
      this.ended = end;
      const line = {start, end, text, words, commands, spoken: () => spoken ?? text};
      this.recording.show([...this.recording.lines, line]);
      this.recording.chooseLatest();
    }
  }

  async finish() {
    if (this.isOpen) this.socket.send('{"eof" : 1}');
    const error = await this.closed;
    $("partial").textContent = "";
    if (error) throw error;
  }
}
