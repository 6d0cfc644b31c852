// The console's controls. The daemon's own port has none of the routes that these use.

import { act, once } from "./requests.js";
import { Refusal, button, byId, clock, element, fill, fillIfChanged, get, option, post, table, toned } from "./shared.js";

const PART_BYTES = 1 << 16;
const MAIL_EVERY_MS = 3000;
const MAIL_SHOWN = 12;
// A list stands still for this long after a click in it, so that no other row slides under the pointer.
const STILL_MS = 800;
const DOUBLE_CLICK = { ms: 500, px: 10 };
let lastClick = { at: -Infinity, x: 0, y: 0 };
let forms = null;
let shownName = null;
let mailAskedAt = 0;

// Says what came of it. A button cannot be pressed twice meanwhile.
const doing = (work) => async (event) => {
  event.preventDefault();
  const pressed = event.submitter ?? event.currentTarget;
  pressed.disabled = true;
  try {
    fill("outcome", toned("good", await work()));
  } catch (error) {
    fill("outcome", toned("bad", error.message));
  }
  pressed.disabled = false;
  mailAskedAt = 0;
};

// A button in a list. The second half of a double click does nothing, whichever row is under it by then.
const rowButton = (text, work) => button(text, async (event) => {
  const click = { at: performance.now(), x: event.clientX, y: event.clientY };
  const isNear = Math.hypot(click.x - lastClick.x, click.y - lastClick.y) < DOUBLE_CLICK.px;
  if (event.detail > 1 || (event.detail && isNear && click.at - lastClick.at < DOUBLE_CLICK.ms)) return;
  lastClick = click;
  const pressed = event.currentTarget;
  await doing(work)(event);
  pressed.disabled = true;
  setTimeout(() => { pressed.disabled = false; }, Math.max(click.at + 2 * STILL_MS - performance.now(), 0));
});
const isStill = () => performance.now() - lastClick.at < STILL_MS;
const asking = (text, fields, done) => rowButton(text, async () => (await act(fields), done));
const chosenCommand = () => forms.satellites[shownName]?.commands.find((each) => each.name === byId("command").value);

function showHazard() {
  const hazard = chosenCommand()?.hazard;
  byId("hazard").hidden = !hazard;
  Object.assign(byId("hazard-accepted"), { checked: false, required: Boolean(hazard) });
  fill("hazard-text", hazard && toned("warn", `I accept the hazard: ${hazard}`));
}

// A reload may have changed the warning since the page was opened.
async function renewHazard() {
  forms = await get("controls.json");
  showHazard();
}

function showArguments() {
  const command = chosenCommand();
  fill("command-help", command?.help);
  fill("arguments", ...(command?.arguments ?? []).map((argument) => {
    const field = argument.choices.length ? element("select", "", option("", "choose"), ...argument.choices.map((each) => option(each)))
      : Object.assign(element("input"), { placeholder: argument.allowed, autocomplete: "off" });
    Object.assign(field, { name: argument.name, required: argument.default == null, value: argument.default ?? "" });
    return element("label", "", argument.name, field);
  }));
  showHazard();
}

function order() {
  const given = [...byId("arguments").querySelectorAll("input, select")].filter((each) => each.value !== "");
  return { satellite: shownName, steps: [[chosenCommand().name, Object.fromEntries(given.map((each) => [each.name, each.value]))]] };
}

async function queueCommand() {
  const { hazard } = chosenCommand();
  const accepted = { accept_hazards: byId("hazard-accepted").checked, hazards_shown: hazard ? [hazard] : [] };
  const [record] = await act({ action: "submit", ...order(), ...accepted }).catch(async (error) => {
    if (error instanceof Refusal && error.message.includes("hazard")) await renewHazard();
    throw error;
  });
  byId("hazard-accepted").checked = false;
  if (record.outcome === "failed") throw new Error(`Command ${record.id} is ${record.stage}: ${record.detail}`);
  return `Command ${record.id}, ${record.name}, is ${record.stage}${record.detail && `: ${record.detail}`}`;
}

async function tryCommand() {
  const [trial] = await post({ action: "dry_run", ...order() });
  const held = trial.checks.find((check) => !check.ok);
  if (held) throw new Error(`It would not be sent now. ${held.name}: ${held.detail}`);
  return "The gate would let it go. Nothing was queued.";
}

async function sendParts(send, heading, body) {
  const { id } = await send(heading);
  try {
    for (let at = 0; at < body.length; at += PART_BYTES) {
      const hex = Array.from(body.subarray(at, at + PART_BYTES), (byte) => byte.toString(16).padStart(2, "0")).join("");
      await send({ action: "mail_add", id, hex, is_last: false });
    }
    await send({ action: "mail_add", id, hex: "", is_last: true });
  } catch (error) {
    // Without an answer the draft stays, for a repeat to finish.
    if (error instanceof Refusal) await post({ action: "mail_change", id, change: "delete" }).catch(console.warn);
    throw error;
  }
  return id;
}

async function sendMail() {
  const [file] = byId("mail-file").files;
  if (file && byId("mail-text").value) throw new Error("Give a file or a text, not both.");
  const body = new Uint8Array(await (file ?? new Blob([byId("mail-text").value])).arrayBuffer());
  const to = byId("mail-to").value.split(/[\s,]+/).filter(Boolean);
  const heading = { action: "mail_begin", to, title: byId("mail-subject").value, file_name: file?.name ?? "", satellite: shownName };
  const id = await once([heading, byId("mail-text").value, file?.size, file?.lastModified], (send) => sendParts(send, heading, body));
  byId("mail-form").reset();
  return `Mail ${id} is in the outbox.`;
}

function mailButton({ id, box, state, is_wanted: isWanted }) {
  const changing = (text, change) => asking(text, { action: "mail_change", id, change }, `Mail ${id}: done.`);
  if (state === "received") {
    return rowButton("Read", async () => {
      const letter = await get("letter.json", { id });
      fill("letter", letter.text ?? `It is no short text; \`groundstation mail save ${id}\` writes it to a file.`);
      return `Mail ${id}, from ${letter.source}.`;
    });
  }
  if (["sent", "draft"].includes(state)) return "";
  if (["failed", "cancelled"].includes(state)) return changing("Retry", "retry");
  return box === "in" && (!isWanted || state === "gone") ? changing("Fetch", "get") : changing("Cancel", "cancel");
}

async function showMailbox() {
  if (Date.now() - mailAskedAt < MAIL_EVERY_MS || isStill()) return;
  mailAskedAt = Date.now();
  const own = (await get("mail.json")).filter((each) => each.satellite === shownName).reverse();
  const items = own.filter((each, place) => place < MAIL_SHOWN || each.is_under_way);
  if (isStill()) return;
  fillIfChanged("letters", items.map((each) => [each.id, each.state, each.is_wanted, each.title]), () => [table(null, items.map((item) => [
    item.box === "out" ? `to ${item.destination.slice(0, 20)}` : `from ${item.source.slice(0, 20)}${item.is_wanted ? "" : ` to ${item.destination.slice(0, 20)}`}`,
    (item.title || item.file_name).slice(0, 40), item.state, mailButton(item),
  ]), "No mail.")]);
}

function approvalRow(asked) {
  const notes = [
    `${asked.operator} asks for ${asked.what} on ${asked.satellite}`,
    asked.changes && `${asked.changes} changed after it was given`,
    asked.hazard && `hazardous: ${asked.hazard}`,
  ];
  const isOwn = asked.needs_second_person && asked.operator === forms.operator;
  const approval = { action: "approve", id: asked.id, digest: asked.digest };
  return [toned("warn", notes.filter(Boolean).join("; ")), isOwn ? "by someone else" : asking("Approve", approval, `Approved ${asked.what}.`)];
}

function commandRow({ id, name, satellite, cause }) {
  const release = cause === "restored" && asking("Release", { action: "release", id }, `Command ${id} is released.`);
  const cancel = asking("Cancel", { action: "cancel", id }, `Command ${id} is cancelled.`);
  return [`Command ${id}, ${name}${satellite === shownName ? "" : ` for ${satellite}`}`, element("span", "", release, cancel)];
}

function waitingRows(status, commands) {
  const steering = (run, choice, text) => asking(text, { action: "procedure_steer", id: run.id, choice }, `Procedure ${run.id}: done.`);
  return [
    ...status.approvals.map(approvalRow),
    ...status.alarms.filter((each) => !each.acknowledged_by).map((each) => [
      toned(each.severity === "critical" ? "bad" : "warn", each.id), asking("Acknowledge", { action: "acknowledge", id: each.id }, `Acknowledged ${each.id}.`),
    ]),
    ...status.procedures.map((run) => [
      `Procedure ${run.id}, ${run.name}: ${run.state}`,
      element("span", "", run.state === "paused" ? steering(run, "resume", "Resume") : steering(run, "pause", "Pause"), steering(run, "stop", "Stop")),
    ]),
    ...commands.map(commandRow),
  ];
}

async function setArming(request) {
  const { armed, armed_until: until } = await act(request);
  if (armed !== (request.action === "arm")) throw new Error(`That was done before, and the station has been ${armed ? "armed" : "disarmed"} since.`);
  return armed ? `Armed until ${clock(until)}.` : "Disarmed.";
}

export async function setUpControls() {
  if (forms || !(forms = await get("controls.json"))) return Boolean(forms);
  byId("arm-form").onsubmit = doing(() => setArming({ action: "arm", minutes: Number(byId("minutes").value) }));
  byId("disarm").onclick = doing(() => setArming({ action: "disarm" }));
  byId("command-form").onsubmit = doing(queueCommand);
  byId("try").onclick = doing(tryCommand);
  byId("mail-form").onsubmit = doing(sendMail);
  byId("command").onchange = showArguments;
  fill("operator", `Console of ${forms.operator}`);
  document.body.classList.add("console");
  return true;
}

export async function showControls(status, satellite) {
  const own = forms.satellites[satellite?.name] ?? { commands: [] };
  // The page follows the antenna, and a half-typed command must not go to another satellite.
  if (shownName !== satellite?.name) {
    shownName = satellite?.name;
    fill("command", ...own.commands.map((each) => option(each.name)));
    fill("command-title", `Command ${shownName}`);
    byId("mail-form").reset();
    showArguments();
  }
  byId("commanding").hidden = !own.commands.length;
  byId("writing").hidden = !own.has_mailbox;
  const commands = status.commands_waiting ? await get("waiting.json") : [];
  const facts = [shownName, status.approvals, status.alarms.map((a) => [a.id, a.acknowledged_by]), status.procedures.map((r) => [r.id, r.state]),
    commands.map((c) => [c.id, c.cause === "restored"])];
  if (!isStill()) fillIfChanged("to-do", facts, () => [table(null, waitingRows(status, commands), "Nothing waits for you.")]);
  if (own.has_mailbox) await showMailbox();
}
