// The browser's half of spamtree_app.views.shared.item_list.ItemList.
const element = (tag, properties) => Object.assign(document.createElement(tag), properties)
const icon = (name) => element("span", {className: "icon", ariaHidden: "true", textContent: name})

export function render({model}) {
  const list = element("ul", {className: "items"})
  let shown = new Map()

  // An item keeps its row, so that a change to the list takes away neither the focus nor a click.
  function createRow(key) {
    const row = element("li")
    const main = element("button", {className: "item", onclick: () => model.send_msg({key})})
    const [mark, label, secondary] = [icon(""), element("span"), element("span", {className: "hint"})]
    const words = element("span", {className: "words"})
    words.append(label, secondary)
    main.append(mark, words)
    row.append(main)
    const buttons = new Map()

    function button(action) {
      if (!buttons.has(action.name)) {
        const onclick = () => model.send_msg({key, action: action.name})
        buttons.set(action.name, element("button", {title: action.label, onclick}))
        buttons.get(action.name).append(icon(action.icon))
      }
      return buttons.get(action.name)
    }

    return (item) => {
      mark.textContent = item.icon
      label.textContent = item.label
      secondary.textContent = item.secondary
      row.ariaCurrent = item.is_current ? "true" : null
      arrange(row, [main, ...item.actions.map(button)])
      return row
    }
  }

  function update() {
    shown = new Map(model.rows.map(({key}) => [key, shown.get(key) ?? createRow(key)]))
    arrange(list, model.rows.map((item) => shown.get(item.key)(item)))
  }

  model.on("rows", update)
  update()
  return list
}

// Like replaceChildren, but it leaves alone those that are in their places.
function arrange(parent, children) {
  const wanted = new Set(children)
  for (const child of [...parent.children]) {
    if (!wanted.has(child)) child.remove()
  }
  children.forEach((child, index) => {
    if (parent.children[index] != child) parent.insertBefore(child, parent.children[index] ?? null)
  })
}
