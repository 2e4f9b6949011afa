// Squares of a round number of metres behind the map, for when there are no tiles.

import { find, write } from "./words.js";

const SMALLEST_SQUARE_PX = 36;

export function addGrid(map) {
  const style = map.getContainer().style;
  let corner = map.getCenter();
  map.on("zoomend viewreset", () => (corner = map.getCenter()));
  map.on("move zoomend viewreset", () => {
    const at = map.project(corner);
    const pixel_m = map.distance(corner, map.unproject(at.add([100, 0]))) / 100;
    const least_m = SMALLEST_SQUARE_PX * pixel_m;
    const decade_m = 10 ** Math.floor(Math.log10(least_m));
    const step_m = [1, 2, 5, 10].map((each) => each * decade_m).find((each) => each >= least_m);
    const offset = map.latLngToContainerPoint(corner);
    style.backgroundSize = `${step_m / pixel_m}px ${step_m / pixel_m}px`;
    style.backgroundPosition = `${offset.x}px ${offset.y}px`;
    const step = step_m < 1000 ? `${+step_m.toFixed(2)} m` : `${step_m / 1000} km`;
    write(find("#grid-step"), map.getZoom() > 6 ? `Grid ${step}` : "");
  });
  map.getContainer().classList.add("grid");
}
