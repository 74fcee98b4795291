// The browser's half of spamtree_app.views.shared.browser.AddressBar.
const MONTH = 30 * 24 * 3600

export function render({model, view}) {
  const follow = (name, apply) => {
    model.on(name, () => apply(model[name]))
    apply(model[name])
  }
  follow("query", (query) => query && history.replaceState(null, "", `?${query}`))
  const remember = () => {
    if (model.cookie) document.cookie = `${model.cookie}; max-age=${MONTH}; SameSite=Strict`
  }
  follow("cookie", remember)
  addEventListener("focus", remember)  // a new tab starts from the one that was used last
  // Left to itself, the browser would leave the page to show a file that is dropped on it.
  for (const type of ["dragover", "drop"]) {
    addEventListener(type, (event) => {
      if (event.dataTransfer.types.includes("Files")) event.preventDefault()
    })
  }
  follow("dark", (dark) => {
    const root = document.documentElement
    if (!dark && !root.dataset.theme) return
    root.dataset.theme = root.style.colorScheme = dark ? "dark" : "light"
    // A canvas reads the style sheet's colours only when it is painted.
    requestAnimationFrame(() => {
      for (const view of Bokeh.index.all_views()) view.request_repaint?.()
    })
  })
  // The second click would repeat the action, or press whichever button has taken its place.
  addEventListener("click", (event) => {
    const within = (selector) => event.composedPath().some((node) => node.matches?.(selector))
    if (event.detail > 1 && within("button") && !within(".repeats")) event.stopPropagation()
  }, true)
  settleBeforeEachPatch(view).finally(() => model.send_msg("rendered"))
}

// A moment after it has drawn a value, a Material widget writes that value back to its model. If
// the server has sent a newer one within that moment, the older would win, here and on the server.
// React makes all such writes before it draws anything else, so this has it draw nothing first.
async function settleBeforeEachPatch(view) {
  const modules = await Promise.all(view._module_cache.values())
  const {createRoot, react_dom} = modules.find((module) => module?.default?.react_dom).default
  const unseen = createRoot(document.createElement("div"))
  const page = view.model.document
  const apply = page.apply_json_patch.bind(page)
  page.apply_json_patch = (...patch) => {
    react_dom.flushSync(() => unseen.render(null))
    apply(...patch)
  }
}
