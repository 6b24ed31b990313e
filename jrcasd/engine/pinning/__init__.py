"""Plans around nodes whose tables cannot be changed. Start at `replanner`."""
