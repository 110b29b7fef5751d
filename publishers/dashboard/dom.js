// Builds and updates elements. All views go through here, so a string always becomes text and never markup.

const SVG = new Set(["svg", "path"]);

export function h(name, attributes, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value != null && value !== false) set(element, key, value);
  }
  if (classes.length) element.classList.add(...classes);
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function set(element, key, value) {
  // The content security policy forbids the attribute, but not the property.
  if (key === "style") element.style.cssText = value;
  else element.setAttribute(key, value);
}

/** Sets an element's children, changing only what differs so that focus and scrolling stay. Listeners are not copied. */
export function patch(element, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((next, position) => {
    const node = element.childNodes[position];
    if (!node) element.append(next);
    else if (node.nodeName !== next.nodeName) node.replaceWith(next);
    else if (node.isEqualNode(next)) return;
    else if (node instanceof Text) node.data = next.data;
    else {
      for (const name of node.getAttributeNames()) if (!next.hasAttribute(name)) node.removeAttribute(name);
      for (const { name, value } of next.attributes)
        if (node.getAttribute(name) !== value) set(node, name, value);
      patch(node, [...next.childNodes]);
    }
  });
  while (element.childNodes.length > wanted.length) element.lastChild.remove();
}
