"""From the tables that nodes run to those of the plan, without a collision or a loop."""
