// A text field that offers choices as one types: a combobox, in the words of WAI-ARIA.
import { element } from "./dom.js";

const TYPING_MS = 120;

/**
 * Arrow keys go through the choices, and Enter or a click takes one. Tab takes one only after an arrow key, or if it
 * `isSure`, so that nothing is chosen unseen.
 * @template Choice
 * @param {HTMLInputElement} input
 * @param {object} how
 * @param {(text: string) => Promise<Choice[]>} how.find
 * @param {(choice: Choice) => string[]} how.lines The first is its name, and any other is in small print.
 * @param {(choice: Choice) => void} how.take
 * @param {(words: string) => void} [how.onNone] Told why there are no choices.
 * @param {(choice: Choice) => boolean} [how.isSure]
 */
export function suggest(input, { find, lines, take, onNone, isSure }) {
  const list = element("ul", { id: `${input.id}-choices`, role: "listbox", ariaLabel: "Suggestions", hidden: true });
  let choices = [];
  let active = -1;
  let timer;
  Object.assign(input, { role: "combobox", ariaAutoComplete: "list", ariaExpanded: "false", autocomplete: "off" });
  input.setAttribute("aria-controls", list.id);
  input.after(list);

  function show(found, at) {
    [choices, active] = [found, at];
    const option = (choice, number) => {
      const [name, ...more] = lines(choice).filter(Boolean);
      const own = { id: `${list.id}-${number}`, role: "option", ariaSelected: number === at };
      const onmousedown = (event) => {
        event.preventDefault(); // the focus stays in the field
        choose(choice);
      };
      return element("li", { ...own, onmousedown }, name, ...more.map((words) => element("small", {}, words)));
    };
    list.replaceChildren(...found.map(option));
    list.hidden = !found.length;
    input.ariaExpanded = String(!list.hidden);
    if (at < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", list.children[at].id);
    list.children[at]?.scrollIntoView({ block: "nearest" });
  }

  function choose(choice) {
    show([], -1);
    take(choice);
  }

  /** Someone who types fast may have gone on before the choices come. */
  async function look() {
    clearTimeout(timer);
    timer = undefined;
    const text = input.value.trim();
    const found = text ? await find(text).catch((failure) => failure) : [];
    if (text !== input.value.trim()) return;
    if (text && !found.length) onNone?.(found.message ?? "");
    if (document.activeElement === input) show(found.length ? found : [], -1);
    else if (found.length && isSure?.(found[0])) take(found[0]);
  }

  input.addEventListener("input", () => {
    show([], -1); // those were for other text
    clearTimeout(timer);
    timer = setTimeout(look, TYPING_MS);
  });
  input.addEventListener("blur", () => {
    const first = choices.length && isSure?.(choices[0]) ? choices[0] : undefined;
    if (active >= 0 || first) choose(choices[active] ?? first);
    else show([], -1);
    if (timer) look();
  });
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter" && timer) event.preventDefault();
    if (!choices.length || !(step || event.key === "Enter" || event.key === "Escape")) return;
    event.preventDefault();
    event.stopPropagation();
    if (step) show(choices, (Math.max(active, step < 0 ? 0 : -1) + step + choices.length) % choices.length);
    else if (event.key === "Escape") show([], -1);
    else if (active >= 0 || isSure) choose(choices[Math.max(active, 0)]);
  });
}

/**
 * A field for an address. Its `place` is null until one is chosen, and again once its text is edited.
 * @param {HTMLInputElement} input
 * @param {HTMLElement} note
 * @param {(path: string) => Promise<Api["FoundPlaces"]>} call
 */
export function placeField(input, note, call, onChange = () => {}) {
  const field = {
    /** @type {{name: string, lat: number, lon: number, note?: string} | null} */
    place: null,
    set(place) {
      input.value = place?.name ?? "";
      change(place, place?.note);
    },
  };
  function change(place, words) {
    field.place = place;
    note.textContent = words ?? "";
    onChange();
  }
  input.setAttribute("aria-describedby", note.id);
  input.addEventListener("input", () => change(null));
  suggest(input, {
    find: async (q) => (await call(`places?${new URLSearchParams({ q })}`)).places,
    lines: (place) => [place.kind === "station" ? `${place.name} (station)` : place.name, place.note],
    take: field.set,
    onNone: (words) => change(null, words || "Nothing on the map is called that."),
    isSure: (place) => !place.note,
  });
  return field;
}
