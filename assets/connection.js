// Says when the page has lost its server, blocks edits meanwhile, and reloads when it is back.
// The page's address names its work, so a reload brings that back. See page.html.
//
// This watches the websocket itself. Bokeh reports neither one that is refused, nor one that has
// gone silent, nor any loss after a "beforeunload" event, which may not have unloaded the page.

// In seconds
const ASK_AFTER = 15  // of silence, the server is asked for a sign of life
const WARN_AFTER = 15  // without an answer, the page says so
const GIVE_UP_AFTER = 45  // without an answer, the websocket counts as closed
const TIME_TO_LEAVE = 5  // Firefox closes the websocket as soon as it sets out for another page

const MOST_RELOADS_IN_A_MINUTE = 4

const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds))

function watchConnection({readOnly, originOption}) {
  const notice = createNotice()
  const consequence = readOnly
    ? "This view stays as it is, and the page will reconnect by itself."
    : "What you see may be out of date, and nothing can be changed. The page will reconnect by itself, with your work."
  let leftAt = -Infinity
  addEventListener("beforeunload", () => { leftAt = Date.now() })

  async function lost() {
    if (Date.now() - leftAt < 1000) await sleep(TIME_TO_LEAVE)
    notice.show("The connection to the server is lost.", consequence)
    await until(true)
    if (!reload()) notice.show("The connection to the server keeps breaking.", "Reload to try again.")
  }

  async function refused() {
    if (await serverAnswers()) {
      notice.show(
        "The server did not accept this page’s websocket.",
        `Start it with “${originOption} ${location.host}”. If it has that already, set the proxy to pass websockets on, and reload.`,
      )
      await until(false)
    }
    await lost()
  }

  window.WebSocket = class extends WebSocket {
    constructor(address, protocols) {
      super(address, protocols)
      if (protocols?.[0] != "bokeh") return
      monitor(this, {
        silent: () => notice.show("The server is not answering.", consequence),
        heard: notice.hide,
        closed: (everHeard) => everHeard ? lost() : refused(),
      })
    }
  }
}

// Calls `silent` and `heard` as the server stops and starts answering, and `closed` once.
// Ticks are counted instead of time, so that a computer's sleep is not taken for silence.
function monitor(socket, {silent, heard, closed}) {
  let everHeard = false, quiet = 0, unanswered = null, unsent = 0, lastTick = Date.now()
  const listening = new AbortController()
  const on = (target, type, act) => target.addEventListener(type, act, {signal: listening.signal})

  const send = socket.send.bind(socket)
  socket.send = (data) => {  // Bokeh answers every message
    unanswered ??= 0
    send(data)
  }

  function ask() {
    if (socket.readyState != socket.OPEN || unanswered != null) return
    const header = {msgid: "connection", msgtype: "SERVER-INFO-REQ"}
    for (const part of [header, {}, {}]) socket.send(JSON.stringify(part))
  }

  function end() {
    clearInterval(timer)
    listening.abort()
    closed(everHeard)
  }

  const timer = setInterval(() => {
    const hasSlept = Date.now() - lastTick > 1000 * ASK_AFTER
    const isUploading = socket.bufferedAmount < unsent
    lastTick = Date.now()
    unsent = socket.bufferedAmount
    if (unanswered != null) unanswered = isUploading ? 0 : unanswered + 1
    if (++quiet >= ASK_AFTER || hasSlept) ask()
    if (unanswered == WARN_AFTER) silent()
    if (unanswered == GIVE_UP_AFTER) end()
  }, 1000)

  on(socket, "message", () => {
    everHeard = true
    quiet = 0
    unanswered = null
    heard()
  })
  on(socket, "close", end)
  for (const type of ["online", "offline"]) on(window, type, ask)
}

// Whether a reload would reach the server or a login, and not the error page of a proxy.
async function serverAnswers() {
  try {
    const address = `${location.origin}${location.pathname.replace(/\/+$/, "")}/metadata`
    const options = {cache: "no-store", redirect: "manual", signal: AbortSignal.timeout(10_000)}
    const response = await fetch(address, options)
    return response.type == "opaqueredirect" || response.status == 401 || "url" in await response.json()
  } catch {
    return false
  }
}

async function until(answers) {
  // The pauses differ, so that an audience does not come back all at once.
  while (await serverAnswers() != answers) await sleep(0.5 + Math.random())
}

// Returns false instead if reloading has not been helping.
function reload() {
  const key = "spamtree-reloads"
  const recent = JSON.parse(sessionStorage.getItem(key) ?? "[]").filter((at) => Date.now() - at < 60_000)
  if (recent.length >= MOST_RELOADS_IN_A_MINUTE) return false
  sessionStorage.setItem(key, JSON.stringify([...recent, Date.now()]))
  location.reload()
  return true
}

// A modal dialog, which makes the rest of the page inert.
function createNotice() {
  const dialog = Object.assign(document.createElement("dialog"), {id: "connection", closedBy: "none"})
  dialog.setAttribute("role", "alertdialog")
  dialog.setAttribute("aria-labelledby", "connection-words")
  dialog.innerHTML = `<p id="connection-words"><b></b> <span></span></p>`
  // The page also listens for keys and dropped files on the window, which is never inert.
  for (const type of ["keydown", "dragenter", "dragover", "drop"]) {
    addEventListener(type, (event) => {
      if (!dialog.open) return
      event.stopImmediatePropagation()
      if (type != "keydown" || event.key == "Escape") event.preventDefault()
    }, true)
  }
  return {
    show(cause, advice) {
      dialog.querySelector("b").textContent = cause
      dialog.querySelector("span").textContent = advice
      if (dialog.open) return
      document.body.append(dialog)
      dialog.showModal()
    },
    hide: () => dialog.close(),
  }
}
