// Making elements and wording figures. Ids and reasons come from users, so they only ever go in as text.
export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function styled(className, style) {
  const node = element("span", { className });
  Object.assign(node.style, style);
  return node;
}

// Replacing equal children would lose the focus, and any text that is selected.
export function fill(parent, children) {
  const old = [...parent.children];
  children.forEach((child, n) => {
    if (!old[n]) parent.append(child);
    else if (!old[n].isEqualNode(child)) old[n].replaceWith(child);
  });
  old.slice(children.length).forEach((child) => child.remove());
}

export const say = (id, textContent, className = "") => Object.assign(byId(id), { textContent, className });
export const matches = (box, ...texts) => texts.some((text) => text?.toLowerCase().includes(byId(box).value.toLowerCase()));

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
export const number = (value, unit = "") => (value == null ? "–" : digits.format(value) + unit);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
export const rate = (bps) => (bps >= 1e6 ? number(bps / 1e6, " Mbit/s") : number(bps && bps / 1e3, " kbit/s"));
export const size = (bytes) =>
  bytes >= 1e6 ? number(bytes / 1e6, " MB") : bytes >= 1e3 ? number(bytes / 1e3, " kB") : number(bytes, " B");
export const colour = (index) => `hsl(${(index * 137.5) % 360} 60% ${45 + (index % 3) * 10}%)`;
