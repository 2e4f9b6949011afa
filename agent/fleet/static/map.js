// The map. Every robot is a dot on one canvas; only those in view get names, circles and tracks.

import { addGrid } from "./grid.js";
import { RADIUS_95, add, find, isLive, write } from "./words.js";

const MAX_DETAILED = 40;
const MAX_RADIUS_M = 10000;
const FIT_ZOOM = 21.5;
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const place = (robot) => L.latLng(robot.lat_deg, robot.lon_deg);
// On the robot's side of the date line.
const beside = (at, lines) =>
  lines.map((line) => line.map(([lat, lon]) => [lat, lon + 360 * Math.round((at.lng - lon) / 360)]));

// One robot's name, heading, error circles and track.
class Figure {
  #lines = [];
  #frame = null; // of the robot's position
  #trailFrame = null; // of the end of its track

  constructor(map, robot, choose) {
    const html = document.createElement("div");
    this.nose = add(html, "i", "nose");
    write(add(html, "span", "label"), robot.name);
    const icon = L.divIcon({ html, className: "figure", iconSize: [0, 0] });
    const quiet = { interactive: false };
    this.html = html;
    this.marker = L.marker(place(robot), { icon, keyboard: false }).on("click", choose);
    this.absolute = L.circle(place(robot), { ...quiet, radius: 0, weight: 1, opacity: 0.45 });
    this.relative = L.circle(place(robot), { ...quiet, radius: 0, weight: 1.5 });
    this.trail = L.polyline([], { ...quiet, smoothFactor: 0.8 });
    this.truth = L.polyline([], { ...quiet, smoothFactor: 0.8, weight: 1.5, dashArray: "5 6" });
    this.shifts = L.polyline([], { ...quiet, weight: 2.5, dashArray: "1 6" });
    const parts = [this.absolute, this.trail, this.shifts, this.truth, this.relative, this.marker];
    this.layer = L.layerGroup(parts).addTo(map);
  }

  show(robot, color, chosen) {
    const at = place(robot);
    const radius_m = (sigma_m) => Math.min(RADIUS_95 * (sigma_m ?? 0), MAX_RADIUS_M);
    this.html.className = robot.state + (chosen ? " chosen" : "");
    this.nose.hidden = robot.heading_deg == null || !isLive(robot);
    this.nose.style.rotate = `${robot.heading_deg ?? 0}deg`;
    this.marker.setLatLng(at).setZIndexOffset(chosen ? 1000 : 0);
    this.absolute.setLatLng(at).setRadius(radius_m(robot.sigma_abs_m));
    this.relative.setLatLng(at).setRadius(radius_m(robot.sigma_rel_m));
    this.absolute.setStyle({ color, fillOpacity: 0.07 });
    this.relative.setStyle({ color, fillOpacity: 0.25 });
    this.truth.setStyle({ color: colour("ink") });
    this.shifts.setStyle({ color: colour("error") });
    this.trail.setStyle({ color, weight: chosen ? 4 : 2.5, opacity: chosen ? 0.7 : 0.45 });
    this.#frame = robot.frame;
    this.#extend(at);
  }

  // Tracks are fetched less often than positions, so the newest stretch is added here. A shift is no stretch.
  #extend(at) {
    const newest = this.#lines.at(-1);
    if (newest && this.#frame === this.#trailFrame && !at.equals(newest.at(-1))) newest.push(at);
    this.trail.setLatLngs(this.#lines);
  }

  showTrail({ frame, lines, shifts, truth }) {
    const at = this.marker.getLatLng();
    this.#lines = beside(at, lines);
    this.#trailFrame = frame;
    this.#extend(at);
    this.shifts.setLatLngs(beside(at, shifts));
    if (shifts.length) find("#legend-shift").hidden = false;
    this.truth.setLatLngs(beside(at, truth));
    if (truth.length) find("#legend-truth").hidden = false;
  }
}

export class FleetMap {
  #map;
  #dots = new Map();
  #figures = new Map();
  #robots = [];
  #chosen = null;
  #steering = "all"; // keeps "all" or the "chosen" in view, until the "user" moves the map
  #choose;

  constructor(choose, { tiles, credit }) {
    this.#choose = choose;
    const renderer = L.canvas({ tolerance: 8 });
    const options = { renderer, minZoom: 1, maxZoom: 23, zoomSnap: 0.5, zoomAnimation: false };
    const map = (this.#map = L.map("map", options).setView([25, 0], 2));
    map.attributionControl.setPrefix("Leaflet");
    L.control.scale({ imperial: false }).addTo(map);
    if (tiles) {
      const escaped = Object.assign(document.createElement("span"), { textContent: credit });
      const attribution = escaped.innerHTML; // Leaflet takes it as markup
      L.tileLayer(tiles, { attribution, maxNativeZoom: 19, maxZoom: 23 }).addTo(map);
    } else {
      addGrid(map);
    }
    const takeOver = () => (this.#steering = "user");
    map.on("dragstart dblclick keydown", takeOver).on("moveend", () => this.#draw());
    for (const event of ["wheel", "touchmove"]) find("#map").addEventListener(event, takeOver);
    for (const button of find(".leaflet-control-zoom").children) button.addEventListener("click", takeOver);
    find("#fit").addEventListener("click", () => this.steer("all"));
    new ResizeObserver(() => map.invalidateSize()).observe(find("#map"));
  }

  // The robots whose tracks are wanted, the chosen one first.
  get detailed() {
    return [...this.#figures.keys()].sort((a, b) => (b === this.#chosen) - (a === this.#chosen));
  }

  show(robots, chosen) {
    this.#robots = robots.filter((robot) => robot.lat_deg != null && robot.lon_deg != null);
    this.#chosen = chosen;
    this.#keepInView(this.#dots.size === 0);
    this.#draw();
  }

  showTrails(trails) {
    for (const trail of trails) this.#figures.get(trail.name)?.showTrail(trail);
    this.#keepInView(false);
  }

  steer(toward) {
    this.#steering = toward;
    this.#keepInView(true);
  }

  #keepInView(anew) {
    const wanted = (robot) => this.#steering === "all" || robot.name === this.#chosen;
    const robots = this.#steering === "user" ? [] : this.#robots.filter(wanted);
    if (!robots.length) return;
    const bounds = L.latLngBounds(robots.map(place));
    if (this.#steering === "all") {
      for (const figure of this.#figures.values()) bounds.extend(figure.trail.getBounds());
    }
    if (!anew && this.#map.getBounds().pad(-0.04).contains(bounds)) return;
    const maxZoom = this.#steering === "all" ? FIT_ZOOM : Math.max(this.#map.getZoom(), 20);
    this.#map.fitBounds(bounds.pad(0.1), { maxZoom, padding: [30, 30], animate: false });
  }

  #draw() {
    const view = this.#map.getBounds().pad(0.2);
    const inView = this.#robots.filter((robot) => view.contains(place(robot)));
    const chosen = (robot) => robot.name === this.#chosen;
    const detailed = this.#robots.length <= MAX_DETAILED ? this.#robots
      : inView.length <= MAX_DETAILED ? inView : inView.filter(chosen);
    const colours = {};
    const colourOf = (robot) => (colours[robot.state] ??= colour(robot.state));
    keepOnly(this.#figures, detailed, (figure) => figure.layer.remove());
    keepOnly(this.#dots, this.#robots, (dot) => dot.remove());
    for (const robot of detailed) {
      if (!this.#figures.has(robot.name)) {
        this.#figures.set(robot.name, new Figure(this.#map, robot, () => this.#choose(robot.name)));
      }
      this.#figures.get(robot.name).show(robot, colourOf(robot), chosen(robot));
    }
    const paper = colour("paper");
    for (const robot of this.#robots) {
      const dot = this.#dots.get(robot.name) ?? this.#newDot(robot);
      const [color, fillColor] = isLive(robot) ? [paper, colourOf(robot)] : [colourOf(robot), paper];
      dot.setStyle({ color, fillColor }).setLatLng(place(robot));
      if (robot.state !== "ok" || this.#figures.has(robot.name)) dot.bringToFront();
    }
  }

  #newDot(robot) {
    const dot = L.circleMarker(place(robot), { radius: 5, weight: 1.5, fillOpacity: 1 });
    this.#dots.set(robot.name, dot.on("click", () => this.#choose(robot.name)).addTo(this.#map));
    return dot;
  }
}

function keepOnly(byName, robots, remove) {
  const names = new Set(robots.map((robot) => robot.name));
  for (const [name, item] of byName) {
    if (!names.has(name) && byName.delete(name)) remove(item);
  }
}
