// A node's slot-by-radio grid. Each radio has a lane for sending above one for receiving.

const GRID = { left: 92, top: 15, lane: 14, gap: 6 };

// Grants that differ only in the peer's radio are one to this node.
function grantsAt(node) {
  return node.links.flatMap((link) => {
    const sends = link.source === node.index;
    const peer = sends ? link.target : link.source;
    const merged = new Map();
    for (const { channel, slots, airtime, source_radio: sending, target_radio: hearing } of link.grants) {
      const radio = sends ? sending : hearing;
      const key = `${radio} ${channel}`;
      const all = [...(merged.get(key)?.slots ?? []), ...slots].sort((a, b) => a - b);
      merged.set(key, { sends, peer, flavor: link.flavor, radio, channel, slots: all,
        airtime: airtime + (merged.get(key)?.airtime ?? 0) });
    }
    return [...merged.values()];
  }).sort((a, b) => a.radio - b.radio || b.airtime - a.airtime || a.slots[0] - b.slots[0]);
}

function slotGrid(node, grants, widthPx) {
  const { slots, reserved_slots: reserved } = state.mesh.frame;
  const { left, top, lane, gap } = GRID;
  const slotPx = Math.max(1, (widthPx - left) / slots);
  const laneTop = (radio, sends) => top + radio * (2 * lane + gap) + (sends ? 0 : lane);
  const block = (first, count, y, attributes, ...children) => svg("rect", {
    x: left + first * slotPx, y, width: count * slotPx - (slotPx > 3 ? 1 : 0), height: lane - 1, ...attributes,
  }, children);

  const step = [1, 2, 5, 10, 20, 50, 100].find((count) => count * slotPx >= 44);
  const ticks = Array.from({ length: Math.ceil(slots / step) }, (_, at) =>
    svg("text", { x: left + at * step * slotPx, y: 10 }, at * step));
  const lanes = Array.from({ length: node.radios }, (_, radio) => [true, false].flatMap((sends) => {
    const y = laneTop(radio, sends);
    return [
      sends && svg("text", { x: 0, y: y + lane + 3 }, `radio ${radio}`),
      svg("text", { x: left - 5, y: y + 10, "text-anchor": "end" }, sends ? "send" : "hear"),
      block(0, slots, y, { class: "lane" }),
      reserved > 0 && block(0, reserved, y, { class: "reserved" }, svg("title", {}, "reserved")),
    ];
  }));
  const cells = grants.map((grant) => runsOf(grant.slots).flatMap(([first, last]) => {
    const [y, count] = [laneTop(grant.radio, grant.sends), last - first + 1];
    const words = `slot ${first}${count > 1 ? `–${last}` : ""}: ${grant.sends ? "to" : "from"} `
      + `${endName(grant.peer)} on channel ${grant.channel}`;
    const fits = count * slotPx >= 7 * String(grant.channel).length + 3;
    return [
      block(first, count, y, { class: "cell", rx: 1.5, fill: channelColour(grant.channel) }, svg("title", {}, words)),
      fits && svg("text", { class: "number", x: left + (first + count / 2) * slotPx, y: y + 10 }, grant.channel),
    ];
  }));
  return svg("svg", {
    width: left + slots * slotPx,
    height: laneTop(node.radios, true),
    role: "img",
    "aria-label": "Slots by radio. The table below lists them.",
  }, ticks, lanes, cells);
}
