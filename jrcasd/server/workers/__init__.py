"""The child processes: one plans, and others answer queries."""
