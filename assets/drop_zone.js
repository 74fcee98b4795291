// The browser's half of spamtree_app.views.shared.transfer.DropZone.
const CHUNK = 4_000_000

export function render({model, el}) {
  el.innerHTML = model.whole_window
    ? `<div class="veil"><b role="status">${model.invitation}</b></div>`
    : `<label class="drop">
        <input type="file" multiple aria-label="${model.label}">
        <b role="status">${model.invitation}</b><span>${model.formats}</span>
      </label>`
  const [zone, input, words] = ["div, label", "input", "b"].map((name) => el.querySelector(name))

  let answer = null
  model.on("msg:custom", (reply) => answer(reply.accepted))
  const send = (message) => new Promise((resolve) => {
    answer = resolve
    model.send_msg(message)
  })

  async function sendAll(files) {
    const total = files.reduce((sum, file) => sum + file.size, 0)
    let sent = 0
    if (!await send({kind: "start", size: total})) return
    for (const file of files) {
      for (let start = 0; start == 0 || start < file.size; start += CHUNK) {
        words.textContent = `Uploading ${file.name}`
        const data = await file.slice(start, start + CHUNK).arrayBuffer()
        if (!await send({kind: "chunk", name: file.name, data})) return send({kind: "cancel"})
        sent += data.byteLength
        zone.style.setProperty("--sent", `${100 * sent / total}%`)
      }
    }
    words.textContent = "Reading"
    await send({kind: "done"})
  }

  let busy = Promise.resolve()
  async function upload(files) {
    if (!files.length) return
    zone.classList.add("shown")
    try {
      await sendAll(files)
      words.textContent = model.invitation
    } catch {
      await send({kind: "unreadable"})
      words.textContent = model.invitation
    }
    zone.style.removeProperty("--sent")
    zone.classList.remove("shown")
  }
  const queue = (files) => { busy = busy.then(() => upload(files)) }

  input?.addEventListener("change", () => {
    queue([...input.files])
    input.value = ""
  })
  for (const type of ["dragover", "dragleave", "drop"]) {
    (model.whole_window ? window : zone).addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return
      const isTaken = event.takenByZone
      event.takenByZone = true
      event.preventDefault()
      event.dataTransfer.dropEffect = "copy"
      zone.classList.toggle(model.whole_window ? "shown" : "over", type == "dragover" && !isTaken)
      if (type == "drop" && !isTaken) queue([...event.dataTransfer.files])
    })
  }
}
