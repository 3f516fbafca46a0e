// Whose page this is, what the phone keeps for that link, and the service's clock.
import { ask } from "../api.js";

const KEPT_MS = 86_400_000;
const asked = new URLSearchParams(location.hash.slice(1));
const token = asked.get("token");
export const driver_id = asked.get("driver");
let region = asked.get("region");
const prefix = `mtrs ${JSON.stringify([region, driver_id, token])} `;
const unstored = new Map(); // where the browser stores nothing, the page still works until it is closed

export async function call(path, event) {
  region ??= (await ask("", token))[0];
  return ask(`/${encodeURIComponent(region)}/${path}`, token, event);
}

export function recall(name, otherwise) {
  try {
    return unstored.get(name) ?? JSON.parse(localStorage.getItem(prefix + name))?.value ?? otherwise;
  } catch {
    return otherwise;
  }
}

export function keep(name, value) {
  try {
    localStorage.setItem(prefix + name, JSON.stringify({ value, at: Date.now() }));
    unstored.delete(name);
  } catch {
    unstored.set(name, value);
  }
}

/** Riders' names and numbers do not stay on the phone once a link has ended, or for more than a day. */
export function forgetOld(hasEnded) {
  try {
    for (const [name, kept] of Object.entries(localStorage)) {
      const isEnded = hasEnded && name.startsWith(prefix) && name !== `${prefix}taps`;
      if (isEnded || (name.startsWith("mtrs ") && JSON.parse(kept).at < Date.now() - KEPT_MS))
        localStorage.removeItem(name);
    }
  } catch {
    unstored.clear();
  }
}

/** @param {Api["DriverView"]} view */
export function setClock({ now, clock_speed }) {
  const offset = Date.parse(`${now.slice(0, 19)}Z`) - Date.parse(now);
  keep("clock", { read: Date.parse(now), at: Date.now(), speed: clock_speed, offset });
}

/** In milliseconds. It runs on from the last answer, so a phone whose own clock is wrong still reports right times. */
export function now() {
  const { read, at, speed } = recall("clock", { read: 0, at: 0, speed: 1 });
  return read + (Date.now() - at) * speed;
}

export const lastAnswerAt = () => recall("clock", { at: 0 }).at;
export const nowAsIso = () => new Date(now()).toISOString();
export const nowAsClock = () => new Date(now() + recall("clock", { offset: 0 }).offset).toISOString().slice(11, 16);
