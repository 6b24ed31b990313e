"""MeshService as JSON over HTTPS, with long polling in place of streams."""
