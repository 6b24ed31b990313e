"""Readers of what other programs write. The agent and `jrcasd import` share them."""
