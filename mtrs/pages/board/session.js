// The dispatcher's token and region, and who is chosen. That is kept in the address, so a reload and Back both work.
import { ask } from "../api.js";
import { byId } from "../dom.js";

const IN_ADDRESS = { riders: "rider", drivers: "vehicle" };
export const inAddress = () => new URLSearchParams(location.hash.slice(1));
export const session = { region: inAddress().get("region") };
let loggingIn;

/** The demo prints an address with the token in it. It is taken out, so that it stays out of the history. */
export function takeTokenFromAddress() {
  const asked = inAddress();
  if (!asked.has("token")) return;
  sessionStorage.token = asked.get("token");
  asked.delete("token");
  history.replaceState(null, "", `#${asked}`);
}

/** Such as ["riders", "r1"], or else null. */
export function chosenInAddress() {
  const named = Object.entries(IN_ADDRESS).map(([side, name]) => [side, inAddress().get(name)]);
  return named.find(([, id]) => id !== null) ?? null;
}

export function putInAddress(target) {
  const address = new URLSearchParams(inAddress().has("region") ? { region: session.region } : {});
  if (target) address.set(IN_ADDRESS[target[0]], target[1]);
  if (JSON.stringify(target ?? null) !== JSON.stringify(chosenInAddress())) history.pushState(null, "", `#${address}`);
}

/** Asks one of the region's routes, or with no path for the list of regions. */
export async function call(path, event, method) {
  const token = sessionStorage.token;
  try {
    const whole = path ? `/${encodeURIComponent(session.region)}/${path}` : "";
    return await ask(whole, token, event, path === "score" ? 120 : undefined, method);
  } catch (failure) {
    if (failure.status === 0) failure.message = unreached(event, failure.mayHaveArrived);
    if (failure.status !== 401) throw failure;
  }
  if (token === sessionStorage.token) {
    loggingIn ??= logIn(Boolean(token)).finally(() => {
      loggingIn = undefined;
    });
    await loggingIn;
  }
  return call(path, event, method);
}

function unreached(event, mayHaveArrived) {
  if (!event) return "The board does not answer. All that is shown may be old.";
  if (mayHaveArrived) return "No answer came, so it may not have been sent. Look at the story before you try again.";
  return "Not sent: the board cannot be reached. Try again once it is back.";
}

// Nothing can be shown without the token, so the question stays until one is given.
async function logIn(wasWrong) {
  let hint = wasWrong ? "That token is not right. Try again." : "";
  do {
    byId("hint").textContent = hint;
    byId("token").value = "";
    await new Promise((done) => Object.assign(byId("login"), { onclose: done, returnValue: "" }).showModal());
    hint = "The board shows nothing without its token. Ask whoever runs it.";
  } while (!(byId("login").returnValue && byId("token").value.trim()));
  sessionStorage.token = byId("token").value.trim();
}
