// Sends the console's requests, each with an id, so that the daemon does it once however often it is sent.

import { Refusal, post } from "./shared.js";

// Longer than any double click, and shorter than it takes to decide on the same thing again.
const SAME_PRESS_MS = 1000;
const recent = new Map();

const newId = () => Array.from(crypto.getRandomValues(new Uint32Array(3)), (each) => each.toString(36)).join("");

// Runs `work`, and gives it a function that sends a request. `facts` say what the operator asked for. The same
// facts get the same ids just after an answer, and for as long as no answer has come.
export async function once(facts, work) {
  const key = JSON.stringify(facts);
  for (const [other, { until }] of recent) if (until < performance.now()) recent.delete(other);
  const intent = recent.get(key) ?? { id: newId() };
  recent.set(key, Object.assign(intent, { until: Infinity }));
  let count = 0;
  try {
    const result = await work((fields) => post({ ...fields, request_id: `${intent.id}/${++count}` }));
    intent.until = performance.now() + SAME_PRESS_MS;
    return result;
  } catch (error) {
    if (error instanceof Refusal) {
      // A daemon that is not running refuses too, and may have done the request before it stopped.
      if (!intent.isInDoubt) recent.delete(key);
      else if (!error.message.startsWith("no daemon")) intent.until = performance.now() + SAME_PRESS_MS;
      throw error;
    }
    intent.isInDoubt = true;
    throw new Error("No answer came, so this may have been done. Press again to find out: it will not be done twice.");
  }
}

// Arming again just after disarming is a new request, and so is the other way round.
export function act(fields) {
  const opposite = { arm: "disarm", disarm: "arm" }[fields.action];
  for (const key of recent.keys()) if (JSON.parse(key).action === opposite && opposite) recent.delete(key);
  return once(fields, (send) => send(fields));
}
