// The heading, and the row of figures under it.

function figure(id, title, value, part, note, warn = false) {
  return html("div", { id, class: "card figure" },
    html("h2", {}, title),
    html("p", { class: warn ? "value warn" : "value" }, value),
    meter(part),
    html("p", { class: "note", title: note }, note));
}

function gapFigure({ summary, objective }) {
  const { value, upper_bound: bound } = summary;
  if (bound === null) return figure("gap", "Gap to the bound", "unknown", 0, "the plan states no bound");
  const reached = bound ? Math.min(1, value / bound) : 1;
  const limit = { fair: `a share of ${percent(bound)}`, throughput: rate(bound), weighted: digits.format(bound) };
  return figure("gap", "Gap to the bound", percent(1 - reached), reached, `bound: ${limit[objective]}`);
}

function rolloutFigure({ counts, settled, cells_waiting: waiting, carried_mbps: carried }, { throughput_mbps: granted }) {
  const known = sum(Object.values(counts), (count) => count);
  const agents = known - counts.never_connected;
  if (!agents) return figure("rollout", "Rollout", "No agents", 0, "none has connected yet");
  const notes = Object.entries(counts).filter(([, count]) => count)
    .map(([name, count]) => `${whole.format(count)} ${NODE_STATES[name]}`);
  if (waiting) notes.push(`${counted(waiting, "cell")} held back`);
  notes.push(`the tables in force carry ${rate(carried)} of ${rate(granted)}`);
  const value = settled ? "Settled" : counts.rejecting ? "Rejected" : "Under way";
  return figure("rollout", "Rollout", value, counts.in_sync / agents, notes.join(", "),
    counts.rejecting > 0 || carried < 0.9 * granted);
}

function guaranteeFigure(demands) {
  const missed = demands.filter((demand) => demand.missed).map((demand) => demand.id);
  const kept = demands.length - missed.length;
  return figure("guarantees", "Guarantees kept", `${whole.format(kept)} of ${whole.format(demands.length)}`,
    kept / demands.length, missed.length ? `missed: ${missed.slice(0, 5).join(", ")}` : "none is missed", missed.length > 0);
}

function showFigures() {
  const { mesh, status } = state;
  const { frame, summary } = mesh;
  const asking = mesh.demands.filter((demand) => demand.asked_mbps);
  const askedMbps = sum(asking, (demand) => demand.asked_mbps);
  const served = sum(asking, (demand) => demand.share > 0);
  const inFull = sum(asking, (demand) => demand.share > IN_FULL);
  const guaranteed = asking.filter((demand) => demand.hasGuarantee);
  document.title = `${mesh.name || "Mesh"} · jrcasd`;
  setText(byId("name"), mesh.name || "Mesh");
  setText(byId("facts"), [
    mesh.version && `plan ${mesh.version}`,
    counted(mesh.nodes.length, "node"),
    counted(mesh.channels.length, "channel"),
    mesh.contended ? "stock Wi-Fi" : `${counted(frame.slots, "slot")} of ${digits.format(frame.slot_microseconds / 1000)} ms`,
    !mesh.contended && frame.guard_microseconds && `guard ${whole.format(frame.guard_microseconds)} µs`,
    `${mesh.objective} objective`,
    status?.paused && "replanning is paused",
  ].filter(Boolean).join(" · "));
  setText(byId("steering"), status?.steering ?? "");
  refill(byId("figures"),
    figure("granted", "Granted", rate(summary.throughput_mbps), summary.throughput_mbps / askedMbps,
      `of ${rate(askedMbps)} asked`),
    figure("share", "Smallest share", percent(summary.min_share), summary.min_share, "of what a demand asks"),
    gapFigure(mesh),
    figure("served", "Demands served", `${whole.format(served)} of ${whole.format(asking.length)}`,
      served / asking.length, `${whole.format(inFull)} in full`, served < asking.length),
    guaranteed.length > 0 && guaranteeFigure(guaranteed),
    status && rolloutFigure(status, summary));
}
