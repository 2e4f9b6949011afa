// Asks the server once a second, and hands the answer to the list, the map and the card.

import { showCard } from "./card.js";
import { List } from "./list.js";
import { FleetMap } from "./map.js";
import { find, sentence, write } from "./words.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 10000;
const ALL_TRAILS_EVERY = 5; // polls
const SKIPPED = { malformed: "malformed", oversized: "too large", over_limit: "from robots over the limit" };

let robots = [];
let details = null;
let chosen = null;
let choseOnce = false;
let polls = 0;
let trailed = new Set();

async function ask(what, names = []) {
  const query = new URLSearchParams(names.map((name) => ["robot", name]));
  const answer = await fetch(`data/${what}?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  return answer.json();
}

function choose(name) {
  [chosen, details, choseOnce] = [name, null, true];
  show();
  map.steer(name === null ? "all" : "chosen");
  refresh();
}

function show() {
  list.show(robots, chosen);
  showCard(robots.find((robot) => robot.name === chosen), details);
  map.show(robots, chosen);
}

function showLink(broker, problem) {
  find("#link").className = problem ? "error" : "ok";
  write(find("#link"), problem ? "Not live" : `Live from ${broker}`);
  find("#alarm").hidden = !problem;
  write(find("#alarm"), sentence(problem));
}

function showSkipped(counts) {
  const parts = Object.entries(SKIPPED)
    .filter(([kind]) => counts[kind])
    .map(([kind, words]) => `${counts[kind].toLocaleString()} ${words}`);
  find("#skipped").hidden = !parts.length;
  write(find("#skipped"), `Messages skipped: ${parts.join(", ")}`);
}

async function refreshTrails() {
  const detailed = map.detailed;
  const due = (name) => polls % ALL_TRAILS_EVERY === 0 || name === chosen || !trailed.has(name);
  const names = detailed.filter(due);
  trailed = new Set(detailed);
  if (names.length) map.showTrails(await ask("trails", names));
}

async function refresh() {
  const asked = chosen;
  try {
    const fleet = await ask("fleet", asked === null ? [] : [asked]);
    robots = fleet.robots;
    if (asked === chosen) details = fleet.details;
    if (robots.length === 1 && !choseOnce) [chosen, choseOnce] = [robots[0].name, true];
    showLink(fleet.broker, fleet.problem);
    showSkipped(fleet.messages);
  } catch {
    const doubted = { state: "stale", reason: "no news from the page's server", silent_s: null };
    robots = robots.map((robot) => (robot.state === "offline" ? robot : { ...robot, ...doubted }));
    showLink(null, "the page's server does not answer: what is shown is old");
  }
  show();
  await refreshTrails().catch(() => trailed.clear());
}

async function poll() {
  const started = performance.now();
  try {
    if (!document.hidden) await refresh();
  } finally {
    polls += 1;
    setTimeout(poll, Math.max(POLL_MS / 4, POLL_MS - (performance.now() - started)));
  }
}

const list = new List(choose);
const map = new FleetMap(choose, await ask("map").catch(() => ({})));
find("#close").addEventListener("click", () => choose(null));
poll();
