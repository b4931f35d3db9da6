// Making and updating elements. Ids and reasons come from users, so they only ever go in as text.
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

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// An unchanged text is left alone, or a screen reader would repeat it.
export function say(id, text, className = "") {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text;
  node.className = className;
}

export const focusedLink = () => document.activeElement.getAttribute("href");

// Makes the parent's children like these. They change in place, so that a click, a selection and the focus survive.
export function fill(parent, children) {
  const focused = parent.contains(document.activeElement) && focusedLink();
  patchChildren(parent, children);
  if (!focused || focused === focusedLink()) return;
  const links = [...parent.querySelectorAll("a")];
  links.find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
}

function patchChildren(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((child, index) => (old[index] ? patch(old[index], child) : parent.append(child)));
  old.slice(children.length).forEach((child) => child.remove());
}

function patch(old, wanted) {
  if (old.isEqualNode(wanted)) return;
  if (old.nodeName !== wanted.nodeName || old.nodeType === Node.TEXT_NODE) return old.replaceWith(wanted);
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (name === "style")
      old.style.cssText = value; // The content security policy refuses the attribute.
    else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, [...wanted.childNodes]);
}
