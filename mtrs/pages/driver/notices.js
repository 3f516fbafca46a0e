// Changes that the driver must not miss. They cover the top of the page, and buzz, until the driver says OK.
import { byId, element, fill } from "../dom.js";
import { keep, recall } from "./link.js";

let buzzedFor = 0;

/** Adds a notice of the page's own, such as that a tap was refused. */
export const warn = (words) => keep("warnings", [...recall("warnings", []), { id: `${Date.now()} ${words}`, words }]);

/**
 * What happened before the link was first opened is no news.
 * @param {Api["Notice"][] | undefined} notices
 */
export function showNotices(notices) {
  if (notices && !recall("read", null))
    keep(
      "read",
      notices.map((each) => each.id),
    );
  const read = recall("read", []);
  const unread = [...(notices ?? []).filter((each) => !read.includes(each.id)), ...recall("warnings", [])];
  fill(
    byId("notices").querySelector("ul"),
    unread,
    (each) => each.id,
    (each) => element("li", {}, each.words),
  );
  byId("notices").hidden = !unread.length;
  byId("notices").querySelector("button").onclick = () => {
    keep("read", [...read, ...unread.map((each) => each.id)]);
    keep("warnings", []);
    dispatchEvent(new Event("changed"));
  };
  if (unread.length > buzzedFor && navigator.userActivation?.hasBeenActive) navigator.vibrate?.([300, 150, 300]);
  buzzedFor = unread.length;
}
