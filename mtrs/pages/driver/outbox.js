// A driver's taps. Each waits a few seconds to be taken back, and is then kept on the phone until the board has it.
import { call, driver_id, keep, lastAnswerAt, recall } from "./link.js";

const UNDO_MS = 5000;
// A tap that was sent counts on the page until an answer comes so much later, by when the board has read it back.
const SHOWN_MS = 60_000;

/**
 * @typedef {object} Tap
 * @property {any} event
 * @property {string} words What it says, for the driver.
 * @property {string} [place] The stop that it reports.
 * @property {string[]} [seen] The riders whom the page then showed in its ride.
 * @property {number} [at] When it was made, by the phone's clock.
 * @property {number} [sentAt]
 */

/** @returns {Tap[]} */
export const taps = () => recall("taps", []).filter((tap) => !tap.sentAt || lastAnswerAt() < tap.sentAt + SHOWN_MS);
export const canBeUndone = (tap) => !tap.sentAt && Math.abs(Date.now() - tap.at) < UNDO_MS;
export const unsent = () => taps().filter((tap) => !tap.sentAt && !canBeUndone(tap));

function change(all) {
  keep("taps", all);
  dispatchEvent(new Event("changed"));
}

/** @param {Tap} made */
export const tap = (made) => change([...taps(), { ...made, event: { ...made.event, driver_id }, at: Date.now() }]);
export const undo = (at) => change(taps().filter((each) => each.at !== at || !canBeUndone(each)));

/** In the order in which they were made. `onRefused` is told of one that the board will never take. */
export async function sendUnsent(onRefused) {
  for (let [next] = unsent(); next; [next] = unsent()) {
    try {
      await call("events", next.event);
      change(taps().map((each) => (each.at === next.at ? { ...each, sentAt: Date.now() } : each)));
    } catch ({ status, message }) {
      if (!status || status >= 500 || status === 429) return;
      onRefused(`Not sent: “${next.words}”. ${message}`);
      change(taps().filter((each) => each.at !== next.at));
    }
  }
}
