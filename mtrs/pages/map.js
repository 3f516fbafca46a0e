// The map and the scorecard, which the report and the board share.
import { element, text } from "./dom.js";

export const MODES = { walk: "#8793a0", transit: "#1b6ca8", car: "#e07a1f" };
export const ZONE = "#2e7d32";
export const SPANS = { empty: MODES.walk, loaded: MODES.car, break: ZONE };
const STREETS = [
  { pen: { strokeStyle: "#bcb4a0", lineWidth: 2.5 }, fromZoom: 0 },
  { pen: { strokeStyle: "#c9c3b3", lineWidth: 2 }, fromZoom: 0 },
  { pen: { strokeStyle: "#d6d2c6", lineWidth: 1.3 }, fromZoom: 10 },
  { pen: { strokeStyle: "#dfdcd3", lineWidth: 1 }, fromZoom: 12 },
];

export const dot = (background) => element("span", { className: "dot", style: { background } });
export const spot = (feature) => L.GeoJSON.coordsToLatLng(feature.geometry.coordinates);
/** @type {(at: {lat: number, lon: number}) => [number, number]} */
export const place = (at) => [at.lat, at.lon];

// Each street in the pixels of zoom 0, with its bounding box.
function projectedStreets(map, streets) {
  let lat = 0,
    lon = 0;
  return streets
    .map(([rank, ...steps]) => {
      const points = [];
      for (let at = 0; at < steps.length; at += 2) {
        lat += steps[at];
        lon += steps[at + 1];
        points.push(map.project([lat / 1e5, lon / 1e5], 0));
      }
      return { rank, points, box: L.bounds(points) };
    })
    .sort((a, b) => b.rank - a.rank);
}

// A city has too many streets for Leaflet's polylines, which are all projected again at every zoom. Tiles are not.
function drawStreets(map, encoded) {
  const streets = projectedStreets(map, encoded),
    tiles = L.gridLayer({ maxZoom: 19 }),
    size = tiles.getTileSize().x;
  // @ts-expect-error Leaflet's types call it protected, though its manual says to set it.
  tiles.createTile = ({ x, y, z }) => {
    const tile = element("canvas", { width: size * devicePixelRatio, height: size * devicePixelRatio });
    const pen = tile.getContext("2d"),
      scale = 2 ** z,
      left = x * size,
      top = y * size;
    const near = L.bounds(
      [(left - 2) / scale, (top - 2) / scale],
      [(left + size + 2) / scale, (top + size + 2) / scale],
    );
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineCap = pen.lineJoin = "round";
    for (const { rank, points, box } of streets) {
      if (z < STREETS[rank].fromZoom || !near.intersects(box)) continue;
      Object.assign(pen, STREETS[rank].pen).beginPath();
      for (const point of points) pen.lineTo(point.x * scale - left, point.y * scale - top);
      pen.stroke();
    }
    return tile;
  };
  tiles.addTo(map);
}

export function cityMap(streets, features) {
  const map = L.map("map", { preferCanvas: true, zoomSnap: 0.25, maxZoom: 19, fadeAnimation: false });
  map.attributionControl.addAttribution(
    'Streets © <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors',
  );
  // Transit lines have a canvas of their own, so that filtering the rides does not draw them again.
  map.createPane("city").style.zIndex = "300";
  const cityCanvas = L.canvas({ pane: "city" });
  const layer = (name) => features.filter((feature) => feature.properties.layer === name);
  map.fitBounds(layer("station").map(spot), { maxZoom: 16, animate: false });
  drawStreets(map, streets);
  const plain = { renderer: cityCanvas, interactive: false };
  const isBus = (line) => line.properties.mode === "bus";
  for (const line of layer("line").sort((a, b) => Number(isBus(b)) - Number(isBus(a)))) {
    const own = /^[0-9a-f]{6}$/i.test(line.properties.color) ? `#${line.properties.color}` : MODES.transit;
    const style = isBus(line)
      ? { color: "#a9c0d4", weight: 1, dashArray: "2 4" }
      : { color: own, weight: 3, opacity: 0.45 };
    L.polyline(L.GeoJSON.coordsToLatLngs(line.geometry.coordinates, 1), { ...plain, ...style }).addTo(map);
  }
  for (const zone of layer("zone")) {
    L.geoJSON(zone, { ...plain, style: { color: ZONE, weight: 2, fillOpacity: 0.07 } }).addTo(map);
    const box = L.geoJSON(zone).getBounds(),
      { name, hours } = zone.properties;
    L.tooltip([box.getNorth(), box.getCenter().lng], { permanent: true, direction: "top", className: "zone" })
      .setContent(element("span", {}, element("b", {}, name), element("br", {}), hours))
      .addTo(map);
  }
  return map;
}

export function drawStations(features, layer) {
  for (const station of features.filter((feature) => feature.properties.layer === "station")) {
    L.circleMarker(spot(station), { radius: 4.5, color: "#1d2733", weight: 1.5, fillColor: "#fff", fillOpacity: 1 })
      .bindTooltip(text(station.properties.name))
      .addTo(layer);
  }
}

export function scoreTables({ tables, notes }) {
  const row = (cells, at) => element("tr", {}, ...cells.map((cell) => element(at ? "td" : "th", {}, cell)));
  return [
    ...Object.entries(tables).flatMap(([title, rows]) => [
      element("h2", {}, title),
      element("table", {}, ...rows.map(row)),
    ]),
    element("p", { className: "quiet" }, notes.join(" ")),
  ];
}
