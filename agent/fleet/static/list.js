// The counts and the sortable list.

import { QUALITIES, STATES, add, bound, duration, find, isLive, rtkLine, sentence, settling, write } from "./words.js";

const PAGE_ROWS = 100;
const URGENCY = Object.keys(STATES);
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
// A robot that was stopped on purpose needs less attention than one with a warning.
const urgency = (robot) =>
  robot.state === "offline" && robot.reason === "stopped"
    ? URGENCY.indexOf("ok") - 0.5
    : URGENCY.indexOf(robot.state);
const worstFirst = (value) => (a, b) => (value(b) ?? 1e300) - (value(a) ?? 1e300);
const ORDERS = {
  name: (a, b) => byName(a.name, b.name),
  state: (a, b) => urgency(a) - urgency(b),
  error: worstFirst((robot) => robot.sigma_rel_m),
  silence: worstFirst((robot) => (robot.silent_s > 0 && robot.silent_s < 2 ? 0 : robot.silent_s)),
};
const FILTERS = {
  all: () => true,
  ok: (robot) => robot.state === "ok",
  attention: (robot) => robot.state !== "ok" && robot.state !== "offline",
  offline: (robot) => robot.state === "offline",
};

export class List {
  #rows = new Map();
  #robots = [];
  #chosen = null;
  #filter = "all";
  #order = "state";
  #direction = 1;
  #limit = PAGE_ROWS;
  #choose;

  constructor(choose) {
    this.#choose = choose;
    const on = (node, event, change) =>
      node.addEventListener(event, () => {
        change();
        this.show(this.#robots, this.#chosen);
      });
    for (const button of find("#filters").children) {
      on(button, "click", () => (this.#filter = button.dataset.filter));
    }
    for (const head of find("thead tr").children) on(head, "click", () => this.#sortBy(head));
    on(find("#search"), "input", () => (this.#limit = PAGE_ROWS));
    on(find("#more"), "click", () => (this.#limit += PAGE_ROWS));
  }

  show(robots, chosen) {
    [this.#robots, this.#chosen] = [robots, chosen];
    for (const button of find("#filters").children) {
      const count = robots.filter(FILTERS[button.dataset.filter]).length;
      write(find("b", button), count.toLocaleString());
      button.classList.toggle("none", count === 0);
      button.setAttribute("aria-pressed", button.dataset.filter === this.#filter);
    }
    const sought = find("#search").value.trim().toLowerCase();
    const matches = robots
      .filter(FILTERS[this.#filter])
      .filter((robot) => `${robot.name} ${robot.reason ?? ""}`.toLowerCase().includes(sought))
      .sort((a, b) => this.#direction * ORDERS[this.#order](a, b) || ORDERS.name(a, b));
    this.#place(matches.slice(0, this.#limit));
    find("#more").hidden = matches.length <= this.#limit;
    write(find("#more"), `Show more (${(matches.length - this.#limit).toLocaleString()} left)`);
    find("#empty").hidden = matches.length > 0;
    write(find("#empty"), robots.length ? "No robot matches." : "No robot has reported yet.");
  }

  #sortBy(head) {
    this.#direction = head.dataset.sort === this.#order ? -this.#direction : 1;
    this.#order = head.dataset.sort;
    find("th[aria-sort]").removeAttribute("aria-sort");
    head.setAttribute("aria-sort", this.#direction > 0 ? "ascending" : "descending");
  }

  // Rows are kept and moved, so that focus, selected text and a click under way survive.
  #place(robots) {
    const names = new Set(robots.map((robot) => robot.name));
    for (const [name, row] of this.#rows) {
      if (!names.has(name) && this.#rows.delete(name)) row.body.remove();
    }
    let before = find("thead");
    for (const robot of robots) {
      const row = this.#rows.get(robot.name) ?? this.#newRow(robot.name);
      row.body.className = robot.state + (robot.name === this.#chosen ? " chosen" : "");
      write(row.badge, STATES[robot.state]);
      write(row.error, bound(robot.sigma_rel_m));
      write(row.heard, isLive(robot) && robot.silent_s < 2 ? "now" : duration(robot.silent_s));
      write(row.reason, sentence(robot.reason) || settling(robot) || (QUALITIES[robot.quality] ?? ""));
      row.rtk.hidden = !(robot.rtk && isLive(robot));
      write(row.rtk, row.rtk.hidden ? "" : rtkLine(robot.rtk));
      if (before.nextElementSibling !== row.body) before.after(row.body);
      before = row.body;
    }
  }

  #newRow(name) {
    const body = document.createElement("tbody");
    const line = add(body, "tr");
    write(add(add(line, "td"), "button", "name"), name);
    const badge = add(add(line, "td"), "span", "badge");
    const [error, heard] = [add(line, "td"), add(line, "td")];
    const [reason, rtk] = ["reason", "rtk"].map((kind) => Object.assign(add(add(body, "tr"), "td", kind), { colSpan: 4 }));
    body.addEventListener("click", () => this.#choose(name));
    this.#rows.set(name, { body, badge, error, heard, reason, rtk });
    return this.#rows.get(name);
  }
}
