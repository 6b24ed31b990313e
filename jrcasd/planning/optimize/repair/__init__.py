"""Mend the plan in force after a change, touching few nodes. Start at `repairer`."""
