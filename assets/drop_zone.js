// The browser's half of spamtree_app.views.shared.transfer.DropZone.
const CHUNK = 4_000_000

export function render({model, el}) {
  el.innerHTML = `<label class="drop">
    <input type="file" multiple aria-label="${model.label}">
    <b role="status">${model.invitation}</b><span>${model.formats}</span>
  </label>`
  const [zone, input, words] = ["label", "input", "b"].map((name) => el.querySelector(name))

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

  async function upload(files) {
    if (input.disabled || !files.length) return
    input.disabled = true
    try {
      await sendAll(files)
      words.textContent = model.invitation
    } catch {
      await send({kind: "cancel"})
      words.textContent = "That cannot be uploaded. Choose files, not folders."
    }
    zone.style.removeProperty("--sent")
    Object.assign(input, {disabled: false, value: ""})
  }

  input.addEventListener("change", () => upload([...input.files]))
  for (const type of ["dragover", "dragleave", "drop"]) {
    zone.addEventListener(type, (event) => {
      event.preventDefault()
      zone.classList.toggle("over", type == "dragover")
      if (type == "drop") upload([...event.dataTransfer.files])
    })
  }
}
