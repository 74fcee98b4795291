// The browser's half of spamtree_app.views.shared.map_ranges.MapRanges, and its version of
// Viewport.around. It starts from what the user or the server last asked for, so that resizing the
// window back and forth does not zoom out.
export default ({plot}, cause) => {
  const {x_range: x, y_range: y, inner_width: width, inner_height: height} = plot
  const [zoom, home, margins] = x.tags
  const now = [x.start, y.start, x.end, y.end]
  if (cause === x || x.asked === undefined) x.asked = zoom
  else if (cause.event_name == "reset") x.asked = null
  else if (x.fitted && String(now) != String(x.fitted)) x.asked = now
  if (!(width > 20 && height > 20)) return  // it is hidden

  const [left, bottom, right, top] = x.asked ?? home
  const [below, above] = x.asked ? [0, 0] : margins
  const room = Math.max(height - below - above, height / 2)
  const pixel = Math.max((right - left) / width, (top - bottom) / room)
  const [cx, cy] = [(left + right) / 2, (bottom + top + (above - below) * pixel) / 2]
  const [dx, dy] = [pixel * width / 2, pixel * height / 2]
  x.fitted = [cx - dx, cy - dy, cx + dx, cy + dy]
  x.setv({start: cx - dx, end: cx + dx})
  y.setv({start: cy - dy, end: cy + dy})
}
