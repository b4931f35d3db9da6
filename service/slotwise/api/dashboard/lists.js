// What the list of cells and the table of users share: searching, and an order that a person can aim at.
import { focusedLink } from "./dom.js";

const HELD_STILL_MS = 5000;
const orders = new WeakMap();

// The items with a name that contains the text. Those with exactly that name come first.
export function search(items, text, namesOf) {
  const wanted = text.trim().toLowerCase();
  if (!wanted) return items;
  const has = (item, test) => namesOf(item).some((name) => name && test(name.toLowerCase()));
  const isExact = (item) => has(item, (name) => name === wanted);
  return items
    .filter((item) => has(item, (name) => name.includes(wanted)))
    .sort((a, b) => isExact(b) - isExact(a));
}

// While the pointer is on the list, its items keep their places for a few seconds, so that a click finds its aim.
export function heldStill(list, items) {
  const [before, now] = [orders.get(list), performance.now()];
  if (list.matches(":hover") && now < before?.at + HELD_STILL_MS && before.places.size === items.length) {
    const placeOf = (item) => before.places.get(item.id) ?? items.length;
    return items.toSorted((a, b) => placeOf(a) - placeOf(b));
  }
  orders.set(list, { at: now, places: new Map(items.map((item, place) => [item.id, place])) });
  return items;
}

// The first so many items, and any later one whose link has the focus.
export function firstOf(items, count, linksOf) {
  const focused = focusedLink();
  return items.filter((item, place) => place < count || (focused && linksOf(item).includes(focused)));
}
