"""A TSCH schedule as C. The table needs only stdint.h; the installer, Contiki-NG."""

from collections.abc import Iterator
from string import ascii_letters, digits

from jrcasd.formats.exporters.tsch_table import Slotframe

HANDLE = 0
# Beacons and broadcasts take an entry each, and so may a time source that has no cell.
_OTHER_NEIGHBORS, _USUAL_NEIGHBORS = 3, 16

_HARMLESS = frozenset((ascii_letters + digits + " ._-:").encode())
_BANNER = "/* Written by jrcasd export. */\n"

_HEADER = """\
#ifndef JRCAS_SCHEDULE_H
#define JRCAS_SCHEDULE_H

#include <stdint.h>

#define JRCAS_SLOTFRAME_HANDLE {handle}
#define JRCAS_SLOTFRAME_SIZE {size}
#define JRCAS_NODE_COUNT {nodes}
#define JRCAS_EVERYONE 0xffff

struct jrcas_link {{
  uint16_t timeslot;
  uint16_t channel_offset;
  uint16_t neighbor; /* an index into jrcas_nodes, or JRCAS_EVERYONE */
  uint8_t options;   /* TX 1, RX 2, SHARED 4 */
}};

struct jrcas_node {{
  const char *id;
  const struct jrcas_link *links;
  uint16_t link_count;
}};

extern const struct jrcas_node jrcas_nodes[JRCAS_NODE_COUNT];

#ifdef CONTIKI
#include "contiki.h"
#include "net/mac/tsch/tsch.h"

/* Replaces the schedule with that of jrcas_nodes[node]. addresses[i] is the link-layer address
 * of jrcas_nodes[i]. Returns 1, or 0 if the schedule is not complete. */
int jrcas_install_schedule(uint16_t node, const linkaddr_t addresses[JRCAS_NODE_COUNT]);
#endif

#endif
"""

_INSTALLER = """\
#ifdef CONTIKI
int
jrcas_install_schedule(uint16_t node, const linkaddr_t addresses[JRCAS_NODE_COUNT])
{
  struct tsch_slotframe *slotframe;
  uint16_t i;

  if(node >= JRCAS_NODE_COUNT || !tsch_schedule_remove_all_slotframes()) {
    return 0;
  }
  slotframe = tsch_schedule_add_slotframe(JRCAS_SLOTFRAME_HANDLE, JRCAS_SLOTFRAME_SIZE);
  for(i = 0; slotframe && i < jrcas_nodes[node].link_count; i++) {
    const struct jrcas_link *link = &jrcas_nodes[node].links[i];
    int shared = link->neighbor == JRCAS_EVERYONE;

    if(!tsch_schedule_add_link(slotframe, link->options,
                               shared ? LINK_TYPE_ADVERTISING : LINK_TYPE_NORMAL,
                               shared ? &tsch_broadcast_address : &addresses[link->neighbor],
                               link->timeslot, link->channel_offset, 1)) {
      return 0;
    }
  }
  return slotframe != 0;
}
#endif
"""

_CONFIGURATION = """\
/* Include this from project-conf.h. */
#define TSCH_SCHEDULE_CONF_WITH_6TISCH_MINIMAL 0
#define TSCH_SCHEDULE_CONF_MAX_LINKS {links}
#define NBR_TABLE_CONF_MAX_NEIGHBORS {neighbors}
#define TSCH_CONF_DEFAULT_HOPPING_SEQUENCE (uint8_t[]){{ {sequence} }}
"""


def sources(slotframe: Slotframe) -> dict[str, str]:
    sequence = ", ".join(map(str, slotframe.hopping_sequence))
    neighbors = max(slotframe.most_neighbors + _OTHER_NEIGHBORS, _USUAL_NEIGHBORS)
    texts = {
        "schedule.h": _HEADER.format(handle=HANDLE, size=slotframe.size, nodes=len(slotframe.ids)),
        "schedule.c": "\n".join(_table(slotframe)) + _INSTALLER,
        "schedule-conf.h": _CONFIGURATION.format(
            links=slotframe.most_links, neighbors=neighbors, sequence=sequence
        ),
    }
    return {name: _BANNER + text for name, text in texts.items()}


def _table(slotframe: Slotframe) -> Iterator[str]:
    yield '#include "schedule.h"\n'
    for index, links in enumerate(slotframe.links):
        yield f"static const struct jrcas_link links_{index}[] = {{"
        for link in links:
            neighbor = "JRCAS_EVERYONE" if link.neighbor is None else link.neighbor
            yield f"  {{ {link.timeslot}, {link.channel_offset}, {neighbor}, {link.options} }},"
        yield "};\n"
    yield "const struct jrcas_node jrcas_nodes[JRCAS_NODE_COUNT] = {"
    for index, (name, links) in enumerate(zip(slotframe.ids, slotframe.links, strict=True)):
        yield f"  {{ {_literal(name)}, links_{index}, {len(links)} }},"
    yield "};\n\n"


def _literal(text: str) -> str:
    """Octal, because a hexadecimal escape would run on into the digits after it."""
    escaped = (chr(byte) if byte in _HARMLESS else f"\\{byte:03o}" for byte in text.encode())
    return '"' + "".join(escaped) + '"'
