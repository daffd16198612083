// Builds and updates the DOM. Strings always become text nodes, so nothing that a user wrote can become markup.

const SVG_TAGS = new Set(["svg", "g", "path", "rect", "circle", "ellipse", "text", "tspan"]);
const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit"];

/** h("a.link", { href }, "text", ...). Null and false children and attributes are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (name === "class") classes.push(value);
    else if (HANDLERS.includes(name)) node[name] = value;
    else node.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) node.setAttribute("class", classes.join(" "));
  node.append(...present(rest));
  return node;
}

function present(children) {
  return children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false);
}

/** Makes a node's children like these while keeping the nodes it can, so that focus, selection and unfolded details survive. */
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((fresh, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName || old.dataset?.key !== fresh.dataset?.key) old.replaceWith(fresh);
    else if (old instanceof Text) {
      if (old.data !== fresh.data) old.data = fresh.data;
    } else copyElement(old, fresh);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function copyElement(old, fresh) {
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) old[name] = fresh[name];
  patch(old, ...fresh.childNodes);
}

/** A row of buttons of which one is pressed. `options` maps each value to its words. */
export function choice(name, options, chosen, choose) {
  const button = ([value, words]) =>
    h("button", { type: "button", "aria-pressed": String(value === chosen), onclick: () => choose(value) }, words);
  return h("div.choice", { role: "group", "aria-label": name }, Object.entries(options).map(button));
}
