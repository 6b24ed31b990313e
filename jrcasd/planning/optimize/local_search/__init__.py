"""Raise the objective of a schedule in whole cells, and hand out what is left."""
