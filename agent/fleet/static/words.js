// How values are written. Text from robots only ever goes through `write`, so it stays text.

export const RADIUS_95 = 1.73; // of the 95 % circle, in RMS horizontal errors
export const STATES = { error: "Fault", offline: "Offline", stale: "Stale", warning: "Warning", ok: "OK" };
export const QUALITIES = { 0: "No position", 1: "Code only", 5: "Carrier phase", 6: "Dead reckoning" };
const RTK_STATES = new Map([["old", "old corrections"], ["none", "no solution"]]);
export const UNKNOWN = "–";

export const find = (selector, within = document) => within.querySelector(selector);
export const isLive = (robot) => robot.state !== "offline" && robot.state !== "stale";

export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function add(parent, tag, className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className }));
}

export function sentence(text) {
  return text ? text[0].toUpperCase() + text.slice(1) : "";
}

export function amount(value, digits, unit) {
  return value == null ? UNKNOWN : value.toFixed(digits) + unit;
}

export function bound(sigma_m) {
  if (sigma_m == null) return UNKNOWN;
  const radius_m = RADIUS_95 * sigma_m;
  if (radius_m < 0.995) return `${Math.max(1, Math.round(radius_m * 100))} cm`;
  return radius_m < 1000 ? amount(radius_m, radius_m < 10 ? 1 : 0, " m") : "> 1 km";
}

export function settling(robot) {
  return robot.frame_earth ? `Earth frame, settled to ${bound(robot.sigma_abs_m)}` : "";
}

export function rtkLine(rtk) {
  const parts = [`RTK: ${RTK_STATES.get(rtk.state) ?? rtk.state}`];
  if (rtk.state !== "fixed") parts.push(rtk.fix_age_s == null ? "no fix yet" : `last fix ${duration(rtk.fix_age_s)} ago`);
  if (rtk.frame_rtk) parts.push("base's frame");
  if (rtk.false_fixes) parts.push(`${rtk.false_fixes} false ${rtk.false_fixes === 1 ? "fix" : "fixes"} refused`);
  return parts.join(" · ");
}

export function duration(span_s) {
  if (span_s == null) return UNKNOWN;
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [unit_s, name] = units.find(([each_s]) => span_s >= 2 * each_s) ?? [1, "s"];
  return `${Math.floor(span_s / unit_s)} ${name}`;
}
