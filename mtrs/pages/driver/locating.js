// Sends the phone's position while the driver allows it. A fix that cannot be sent is dropped: an old one moves no plan.
import { byId, pause } from "../dom.js";
import { call, driver_id, keep, nowAsIso, recall } from "./link.js";

const EVERY_S = 5;
const WORST_ACCURACY_M = 100;
const IN_FRONT = "It is sent only while this page is in front, so not while you navigate. The screen stays on.";
let awake;

async function sendFix() {
  if (!isSecureContext)
    return "Your position cannot be sent, because this page's address is not https. Tell the dispatcher.";
  try {
    if (!awake || awake.released) awake = await navigator.wakeLock?.request("screen").catch(() => null);
    const wishes = { enableHighAccuracy: true, maximumAge: 2000, timeout: 15_000 };
    const { coords } = await new Promise((done, fail) => navigator.geolocation.getCurrentPosition(done, fail, wishes));
    if (coords.accuracy > WORST_ACCURACY_M) return "The phone is not sure enough where it is. It will try again.";
    if (!recall("locating", false)) return "";
    await call("events", {
      type: "vehicle_position",
      driver_id,
      at: nowAsIso(),
      lat: coords.latitude,
      lon: coords.longitude,
    });
    return `The dispatcher can see where you are. ${IN_FRONT}`;
  } catch (failure) {
    if (failure.code === GeolocationPositionError.PERMISSION_DENIED)
      return "The browser refuses this page your position. Allow it in the site's settings.";
    return `Your position is not being sent. ${failure.status ? failure.message : "There is no signal."}`;
  }
}

function show(words) {
  const isOn = recall("locating", false);
  Object.assign(byId("locate"), {
    ariaPressed: isOn,
    textContent: isOn ? "Stop sharing my position" : "Share my position",
  });
  byId("located").textContent = isOn ? words : `Sharing it lets riders be told when you are late. ${IN_FRONT}`;
  if (!isOn) awake?.release();
}

export async function locate() {
  let lookNow;
  byId("locate").onclick = () => {
    keep("locating", !recall("locating", false));
    show("Looking for your position…");
    lookNow();
  };
  for (;;) {
    const asked = new Promise((done) => {
      lookNow = done;
    });
    show(recall("locating", false) && !document.hidden ? await sendFix() : "");
    await Promise.race([pause(EVERY_S), asked]);
  }
}
