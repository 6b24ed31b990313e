"""What runs in the planner's process: the resident network and plan, changed by deltas."""
