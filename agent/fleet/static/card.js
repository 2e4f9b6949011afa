// The details of the chosen robot.

import { QUALITIES, STATES, UNKNOWN, add, amount, bound, duration, find, sentence, settling, write } from "./words.js";

function frameKind(fix) {
  if (fix.frame_lost) return "lost";
  if (fix.frame_rtk) return "RTK base";
  if (fix.frame_known) return "known";
  if (fix.frame_earth) return "Earth";
  return fix.frame_far ? "far off" : "start";
}

const shiftSize = ({ east_m, north_m, gap_s }) => (gap_s ? "about " : "") + amount(Math.hypot(east_m, north_m), 2, " m");
const named = (name) => name && sentence(name.replaceAll("_", " "));

const FIELDS = {
  "Relative, 95 %": ({ fix }) => bound(fix?.sigma_rel_m),
  "Absolute, 95 %": ({ fix }) => bound(fix?.sigma_abs_m),
  Fix: ({ fix }) => QUALITIES[fix?.quality],
  Integrity: ({ fix }) => named(fix?.integrity),
  Satellites: ({ fix }) => fix?.satellites_used,
  Speed: ({ fix }) => amount(fix?.speed_m_s, 2, " m/s"),
  Heading: ({ fix }) => amount(fix?.heading_deg, 1, "°"),
  Latitude: ({ robot }) => amount(robot.lat_deg, 7, "°"),
  Longitude: ({ robot }) => amount(robot.lon_deg, 7, "°"),
  Odometry: ({ fix }) => named(fix?.odometry),
  Frame: ({ fix }) => fix && `${fix.frame}, ${frameKind(fix)}`,
  "Last shift": ({ shift }) => shift && shiftSize(shift),
  "Shifted at, UTC": ({ shift }) => shift?.time.slice(11, 19),
  Receiver: ({ health }) => amount(health?.receiver_rate_hz, 1, " Hz"),
  "Slips repaired": ({ health }) => health && `${health.slips_repaired} of ${health.slips}`,
  "Outages healed": ({ health }) =>
    health?.outages_healed === undefined ? null : `${health.outages_healed} of ${health.outages_healed + health.outages_unhealed}`,
  "Running for": ({ health }) => duration(health?.uptime_s),
  "Last fix, UTC": ({ fix }) => fix?.time.slice(11, 19),
};

// Only for a robot that has RTK on.
const RTK_FIELDS = {
  RTK: (rtk) => named(rtk.state),
  "Last RTK fix": (rtk) => (rtk.fix_age_s == null ? "Never" : `${duration(rtk.fix_age_s)} ago`),
  "False fixes refused": (rtk) => rtk.false_fixes,
};

const card = find("#card");
const [values, rtkValues] = [FIELDS, RTK_FIELDS].map((fields) =>
  Object.entries(fields).map(([label, read]) => {
    const pair = add(find("dl", card), "div");
    write(add(pair, "dt"), label);
    return [add(pair, "dd"), read];
  }),
);

export function showCard(robot, details) {
  card.hidden = !robot;
  if (!robot) return;
  card.className = robot.state;
  write(find("h2", card), robot.name);
  write(find(".badge", card), STATES[robot.state]);
  write(find(".reason", card), sentence(robot.reason) || settling(robot));
  for (const [node, read] of values) write(node, String(read({ robot, ...details }) ?? UNKNOWN));
  for (const [node, read] of rtkValues) {
    node.parentNode.hidden = !robot.rtk;
    write(node, robot.rtk ? String(read(robot.rtk)) : "");
  }
}
