"""What limits a mesh, and which upgrades would help."""
