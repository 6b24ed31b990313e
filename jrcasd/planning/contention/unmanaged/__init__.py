"""Channels for a mesh that runs no agent, and whose own protocol picks the routes.

`advice.advise` is the door. `today` and `metrics` say what is assumed.
"""
