// A dispatcher's buttons. They rest until the service has answered, so a double click sends one event.
import { byId, element, say } from "../dom.js";
import { call } from "./session.js";

const ANSWER_WITHIN_S = 15;
let awaited;
let busyUntil = 0;

export const isBusy = () => Date.now() < busyUntil;

function rest(seconds) {
  busyUntil = Date.now() + 1000 * seconds;
  byId("detail").ariaBusy = seconds > 0;
}

export function forgetAction() {
  awaited = undefined;
  say("answer", "");
  rest(0);
}

/** Sends an event about the rider or driver who is open. Returns whether the board took it. */
export async function send(event) {
  const own = { lines: byId("story").children.length, isAnswered: false, event };
  awaited = own;
  rest(ANSWER_WITHIN_S);
  say("answer", "Sending…");
  try {
    await call("events", event);
    dispatchEvent(new Event("sent"));
    if (own === awaited && byId("answer").textContent === "Sending…") say("answer", "Sent. Waiting for the service…");
    return true;
  } catch ({ message }) {
    if (own !== awaited) return false;
    forgetAction();
    say("answer", message);
    return false;
  }
}

/** A button that asks its `question`, if it has one, and then sends what `event` returns. */
export function action(label, question, event) {
  const onclick = ({ detail: clicks }) => {
    if (clicks <= 1 && !isBusy() && (!question || confirm(question))) send(event());
  };
  return element("button", { className: "act", onclick }, label);
}

/** The story's new lines are the answer. The first is the event itself, which is all the answer that most events get. */
export function showAnswer({ story, status }) {
  const news = awaited ? story.slice(awaited.lines).map((each) => each.words) : [];
  if (news.length) say("answer", news.slice(0, 4).join(" "));
  if (!awaited || awaited.isAnswered) return;
  const hasVerdict = news.some((words) => /refused|^Told/.test(words)) && status !== "stranded";
  awaited.isAnswered = awaited.event.type === "dispatch_order" ? hasVerdict : news.length > 0;
  if (awaited.isAnswered) rest(0);
  else if (!isBusy()) {
    rest(0);
    say("answer", `${news.join(" ")} The service has not answered yet.`.trim());
  }
}
