// Cleans raw 16-bit PCM from standard input to standard output, through an exported streaming graph of audio.
//
//     npm install onnxruntime-node
//     splice-lhotse export builtin:speech-2 speech.onnx --audio --streaming
//     node clean.mjs speech.onnx < noisy.raw > clean.raw

import { readFileSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import ort from "onnxruntime-node";

const model = readFileSync(process.argv[2]);
const graph = await ort.InferenceSession.create(model);

// The Node package does not show a graph's metadata. It ends the file, each key with its value two bytes after it.
const ending = model.subarray(-200).toString("latin1");
const [delay, stride] = ["delay", "stride"].map((key) => Number(ending.match(`${key}\x12.(\\d+)`)[1]));

const state = {};
for (const { name, shape } of graph.inputMetadata.slice(2)) {
  const sizes = [1, ...shape.slice(1)];
  state[name] = new ort.Tensor(new Float32Array(sizes.reduce((a, b) => a * b)), sizes);
}
let early = delay; // the first outputs are from before the start

// Takes PCM, pads it to `size` samples, and returns the PCM that is ready.
async function step(pcm, size) {
  const real = pcm.length >> 1;
  const samples = Float32Array.from({ length: size }, (_, i) => (i < real ? pcm.readInt16LE(2 * i) / 32768 : 0));
  const results = await graph.run({
    samples: new ort.Tensor(samples, [1, size]),
    lengths: new ort.Tensor(BigInt64Array.of(BigInt(real)), [1]),
    ...state,
  });
  for (const name in state) state[name] = results[`next_${name}`];
  const ready = results.output.data.subarray(early, real + delay);
  early = Math.max(0, early - size);
  const integers = Int16Array.from(ready, (sample) => Math.max(-32768, Math.min(32767, Math.round(sample * 32768))));
  return Buffer.from(integers.buffer);
}

async function* cleaned(chunks) {
  let waiting = Buffer.alloc(0);
  for await (const chunk of chunks) {
    waiting = Buffer.concat([waiting, chunk]);
    const size = Math.floor(waiting.length / 2 / stride) * stride;
    if (size) yield await step(waiting.subarray(0, 2 * size), size);
    waiting = waiting.subarray(2 * size);
  }
  // Padding pushes the last samples out.
  yield await step(waiting, Math.ceil((waiting.length / 2 + delay) / stride) * stride);
}

await pipeline(process.stdin, cleaned, process.stdout);
