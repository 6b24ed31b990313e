// Draws the map. `points` holds each node's place on the canvas.

const MAX_LABELS = 150;

function paint(pen, points, box, zoom) {
  const { mesh } = state;
  const lit = highlight();
  const room = zoom * Math.sqrt((box.width * box.height) / (mesh.nodes.length || 1));
  const radius = Math.max(1.6, Math.min(6.5, room / 13));
  const heaviest = mesh.spans.at(-1)?.mbps || 1;
  const widthOf = (span) => Math.max(1.2, radius * (0.22 + 1.1 * Math.sqrt(span.mbps / heaviest)));
  const onChannel = (span) => state.channel === null || span.cells.has(state.channel);
  const stands = (span) => onChannel(span) && (!lit || lit.spans.has(span.key));

  pen.globalAlpha = 0.2;
  for (const span of mesh.spans) if (!stands(span)) paintSpan(pen, span, points, widthOf(span));
  for (const span of mesh.spans.filter(stands)) {
    pen.globalAlpha = span.mbps || lit ? 1 : Math.min(1, room / 70); // or idle links bury a dense mesh
    paintSpan(pen, span, points, widthOf(span) + (lit ? 1 : 0));
  }
  pen.globalAlpha = 1;
  for (const [from, to] of lit?.arrows ?? []) paintArrow(pen, points[from], points[to]);
  for (const node of mesh.nodes) {
    pen.globalAlpha = !lit || lit.nodes.has(node.index) ? 1 : 0.35;
    paintNode(pen, node, points[node.index], radius, lit?.marked.has(node.index));
  }
  pen.globalAlpha = 1;
  paintLabels(pen, points, box, radius, lit, room > 55);
}

function stroke(pen, from, to, colour, width, dashes = []) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.stroke();
}

const between = ([x, y], [toX, toY], part) => [x + (toX - x) * part, y + (toY - y) * part];

// A span on several channels is cut into lengths, in proportion to its cells on each.
function paintSpan(pen, span, points, width) {
  const { theme } = state;
  const [from, to] = span.ends.map((end) => points[end]);
  const dashes = span.wired ? [5, 3] : [];
  if (!span.mbps) return stroke(pen, from, to, theme.idle, 0.7, dashes);
  if (state.colouring === "busy") {
    const step = Math.min(theme.busy.length - 1, Math.floor(span.busy * theme.busy.length));
    return stroke(pen, from, to, theme.busy[step], width, dashes);
  }
  if (!sum([...span.cells.values()], (cells) => cells)) return stroke(pen, from, to, theme.soft, width, [5, 3]);
  const parts = span.cells.has(state.channel) ? [[state.channel, 1]] : [...span.cells];
  const total = sum(parts, ([, cells]) => cells);
  let done = 0;
  for (const [channel, cells] of parts) {
    const start = between(from, to, done / total);
    done += cells;
    stroke(pen, start, between(from, to, done / total), channelColour(channel), width);
  }
}

function paintArrow(pen, from, to) {
  if (Math.hypot(to[0] - from[0], to[1] - from[1]) < 22) return;
  pen.save();
  pen.translate(...between(from, to, 0.55));
  pen.rotate(Math.atan2(to[1] - from[1], to[0] - from[0]));
  outline(pen, new Path2D("M7 0 L-5 6 L-2 0 L-5 -6 Z"), state.theme.ink, state.theme.card, 1);
  pen.restore();
}

function outline(pen, shape, fill, edge, width) {
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: width });
  pen.setLineDash([]);
  pen.fill(shape);
  pen.stroke(shape);
}

// Shapes carry the meaning, so that colour need not.
function paintNode(pen, node, [x, y], radius, marked) {
  const { theme } = state;
  const size = node.gateway || isTroubled(node) ? radius + 2.5 : radius;
  const shape = new Path2D();
  if (marked) {
    const ring = new Path2D();
    ring.arc(x, y, size + 5.5, 0, 2 * Math.PI);
    outline(pen, ring, theme.card, theme.accent, 2.5);
  }
  if (isTroubled(node)) {
    shape.moveTo(x, y - 1.3 * size);
    shape.lineTo(x + 1.2 * size, y + 0.8 * size);
    shape.lineTo(x - 1.2 * size, y + 0.8 * size);
    shape.closePath();
    return outline(pen, shape, theme.warn, theme.card, 1);
  }
  if (node.gateway) {
    shape.rect(x - size, y - size, 2 * size, 2 * size);
    return outline(pen, shape, theme.ink, theme.card, 1.5);
  }
  shape.arc(x, y, size, 0, 2 * Math.PI);
  const guessed = state.layout === "by_place" && !node.placed;
  outline(pen, shape, guessed ? theme.card : theme.soft, guessed ? theme.soft : theme.card, radius / 4);
}

// The most important names first, each only where it covers no other. The least important
// also give way to nodes.
function paintLabels(pen, points, box, radius, lit, roomy) {
  const rank = (node) => 4 * !!lit?.marked.has(node.index) + 2 * !!lit?.nodes.has(node.index)
    + (node.gateway || isTroubled(node));
  const inView = ([x, y]) => x > 0 && y > 0 && x < box.width && y < box.height;
  const wanted = state.mesh.nodes.filter((node) => (roomy || rank(node)) && inView(points[node.index]));
  const [taken, shown] = [[], points.filter(inView)];
  Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", lineJoin: "round", lineWidth: 3.5 });
  pen.strokeStyle = state.theme.card;
  for (const node of wanted.sort((a, b) => rank(b) - rank(a)).slice(0, MAX_LABELS)) {
    const text = node.id.length > 22 ? `${node.id.slice(0, 10)}…${node.id.slice(-10)}` : node.id;
    const half = pen.measureText(text).width / 2 + 3;
    const x = points[node.index][0];
    const y = points[node.index][1] - radius - (rank(node) >= 4 ? 12 : 7);
    if (taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 14)) continue;
    const covers = (point) => Math.abs(point[0] - x) < half && Math.abs(point[1] - y + 4) < 6 + radius;
    if (!rank(node) && shown.some(covers)) continue;
    taken.push({ x, y, half });
    pen.fillStyle = lit && rank(node) < 2 ? state.theme.soft : state.theme.ink;
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }
}
