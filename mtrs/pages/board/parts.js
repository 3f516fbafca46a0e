// Small parts that the board's panels share.
import { clock, element, phoneLink } from "../dom.js";

export const BY_NUMBER = new Intl.Collator("en", { numeric: true });

/** Opens a rider or a driver, such as ["riders", "r1"], or with null closes them. */
export const choose = (target, from) => dispatchEvent(new CustomEvent("choose", { detail: { target, from } }));

export const item = (target, ...children) =>
  element("button", { className: "item", onclick: (event) => choose(target, event.currentTarget) }, ...children);

export const line = (at, ...children) =>
  element("li", {}, element("time", {}, clock(at)), element("div", {}, ...children));

/** @param {Api["Contact"]} contact */
export const contactLine = ({ name, phone, note }) =>
  element("p", {}, name && `${name} `, phone && phoneLink(phone), note && element("small", {}, ` ${note}`));
