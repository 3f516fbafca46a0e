// The board's routes, as any app may ask them.
import { capital } from "./dom.js";

/** `status` is the HTTP status, or 0 if the board was not reached. `mayHaveArrived` is true after a timeout. */
export class Failure extends Error {
  constructor(message, status, mayHaveArrived = false) {
    super(message);
    this.status = status;
    this.mayHaveArrived = mayHaveArrived;
  }
}

/** Gets a path below `v1/regions`, or sends an event to it. The address is relative, so a proxy may add a prefix. */
export async function ask(path, token, event = undefined, patienceS = event ? 25 : 8, method = "POST") {
  const response = await fetch(`v1/regions${path}`, {
    method: event ? method : "GET",
    body: event && JSON.stringify(event),
    headers: token ? { Authorization: `Bearer ${token.replace(/[^ -~]/g, "?")}` } : {}, // no header can hold more
    signal: AbortSignal.timeout(1000 * patienceS),
  }).catch(({ name }) => {
    throw new Failure("The board does not answer.", 0, name === "TimeoutError");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  if (typeof answer?.error !== "string") throw new Failure("The board does not answer.", 0, true); // a proxy's own page
  throw new Failure(`${capital(answer.error).replace(/\.$/, "")}.`, response.status);
}
