"""Make before break: the goals on the way to a plan's tables, each of which keeps the traffic."""
