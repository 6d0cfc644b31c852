// The console's controls. The daemon's own port has none of the routes that these use.

import { act, button, byId, clock, element, fill, fillIfChanged, get, option, quiet, table, toned } from "./shared.js";

const PART_BYTES = 1 << 16;
const MAIL_EVERY_MS = 3000;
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
const asking = (text, fields, done) => button(text, doing(async () => (await act(fields), done)));
const chosenCommand = () => forms.satellites[shownName]?.commands.find((each) => each.name === byId("command").value);

function showArguments() {
  const command = chosenCommand();
  fill("command-help", command?.help);
  fill("arguments", ...(command?.arguments ?? []).map((argument) => {
    const field = argument.choices.length ? element("select", "", option("", "choose"), ...argument.choices.map((each) => option(each)))
      : Object.assign(element("input"), { placeholder: argument.allowed, autocomplete: "off" });
    Object.assign(field, { name: argument.name, required: argument.default == null, value: argument.default ?? "" });
    return element("label", "", argument.name, field);
  }));
  byId("hazard").hidden = !command?.hazard;
  Object.assign(byId("hazard-accepted"), { checked: false, required: Boolean(command?.hazard) });
  fill("hazard-text", command?.hazard && toned("warn", `I accept the hazard: ${command.hazard}`));
}

function order() {
  const given = [...byId("arguments").querySelectorAll("input, select")].filter((each) => each.value !== "");
  return { satellite: shownName, steps: [[chosenCommand().name, Object.fromEntries(given.map((each) => [each.name, each.value]))]] };
}

async function queueCommand() {
  const [record] = await act({ action: "submit", ...order(), accept_hazards: byId("hazard-accepted").checked });
  byId("hazard-accepted").checked = false;
  if (record.outcome === "failed") throw new Error(`Command ${record.id} is ${record.stage}: ${record.detail}`);
  return `Command ${record.id}, ${record.name}, is ${record.stage}${record.detail && `: ${record.detail}`}`;
}

async function tryCommand() {
  const [trial] = await act({ action: "dry_run", ...order() });
  const held = trial.checks.find((check) => !check.ok);
  if (held) throw new Error(`It would not be sent now. ${held.name}: ${held.detail}`);
  return "The gate would let it go. Nothing was queued.";
}

async function sendMail() {
  const [file] = byId("mail-file").files;
  if (file && byId("mail-text").value) throw new Error("Give a file or a text, not both.");
  const body = new Uint8Array(await (file ?? new Blob([byId("mail-text").value])).arrayBuffer());
  const to = byId("mail-to").value.split(/[\s,]+/).filter(Boolean);
  const { id } = await act({ action: "mail_begin", to, title: byId("mail-subject").value, file_name: file?.name ?? "", satellite: shownName });
  try {
    for (let at = 0; at < body.length; at += PART_BYTES) {
      const hex = Array.from(body.subarray(at, at + PART_BYTES), (byte) => byte.toString(16).padStart(2, "0")).join("");
      await act({ action: "mail_add", id, hex, is_last: false });
    }
    await act({ action: "mail_add", id, hex: "", is_last: true });
  } catch (error) {
    await act({ action: "mail_change", id, change: "delete" }).catch(console.warn);
    throw error;
  }
  byId("mail-form").reset();
  return `Mail ${id} is in the outbox.`;
}

function mailButton({ id, box, state, is_wanted: isWanted }) {
  const changing = (text, change) => asking(text, { action: "mail_change", id, change }, `Mail ${id}: done.`);
  if (state === "received") {
    return button("Read", doing(async () => {
      const letter = await get("letter.json", { id });
      fill("letter", letter.text ?? `It is no short text; \`groundstation mail save ${id}\` writes it to a file.`);
      return `Mail ${id}, from ${letter.source}.`;
    }));
  }
  if (["sent", "draft"].includes(state)) return "";
  if (["failed", "cancelled"].includes(state)) return changing("Retry", "retry");
  return box === "in" && (!isWanted || state === "gone") ? changing("Fetch", "get") : changing("Cancel", "cancel");
}

async function showMailbox() {
  if (Date.now() - mailAskedAt < MAIL_EVERY_MS) return;
  mailAskedAt = Date.now();
  const items = (await get("mail.json")).filter((each) => each.satellite === shownName).slice(-12).reverse();
  fillIfChanged("letters", items.map((each) => [each.id, each.state, each.is_wanted, each.title]), () => [table(null, items.map((item) => [
    item.box === "out" ? `to ${item.destination.slice(0, 20)}` : `from ${item.source.slice(0, 20)}${item.is_wanted ? "" : ` to ${item.destination.slice(0, 20)}`}`,
    (item.title || item.file_name).slice(0, 40), item.state, mailButton(item),
  ]), "No mail.")]);
}

function waitingRows(status) {
  const steering = (run, choice, text) => asking(text, { action: "procedure_steer", id: run.id, choice }, `Procedure ${run.id}: done.`);
  return [
    ...status.approvals.map((each) => [
      toned("warn", `${each.operator} asks for ${each.what} on ${each.satellite}`),
      each.operator === forms.operator ? "by someone else" : asking("Approve", { action: "approve", id: each.id }, `Approved ${each.what}.`),
    ]),
    ...status.alarms.filter((each) => !each.acknowledged_by).map((each) => [
      toned(each.severity === "critical" ? "bad" : "warn", each.id), asking("Acknowledge", { action: "acknowledge", id: each.id }, `Acknowledged ${each.id}.`),
    ]),
    ...status.procedures.map((run) => [
      `Procedure ${run.id}, ${run.name}: ${run.state}`,
      element("span", "", run.state === "paused" ? steering(run, "resume", "Resume") : steering(run, "pause", "Pause"), steering(run, "stop", "Stop")),
    ]),
    ...status.commands.filter((each) => ["queued", "waiting"].includes(each.stage)).map((each) => [
      `Command ${each.id}, ${each.name}`, asking("Cancel", { action: "cancel", id: each.id }, `Command ${each.id} is cancelled.`),
    ]),
  ];
}

export async function setUpControls() {
  if (forms || !(forms = await get("controls.json"))) return Boolean(forms);
  byId("arm-form").onsubmit = doing(async () => `Armed until ${clock((await act({ action: "arm", minutes: Number(byId("minutes").value) })).armed_until)}.`);
  byId("disarm").onclick = doing(async () => (await act({ action: "disarm" }), "Disarmed."));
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
  const facts = [status.approvals, status.alarms.map((a) => [a.id, a.acknowledged_by]), status.procedures.map((r) => [r.id, r.state]),
    status.commands.map((c) => [c.id, c.stage])];
  fillIfChanged("to-do", facts, () => [waitingRows(status).length ? table(null, waitingRows(status)) : quiet("Nothing waits for you.")]);
  if (own.has_mailbox) await showMailbox();
}
