"""A real daemon under a stream of changes: how fast it repairs, and what that costs."""
