"""Smaller problems that stand in for a dense mesh or a long frame."""
