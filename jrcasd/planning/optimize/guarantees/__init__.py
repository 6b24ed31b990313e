"""Guaranteed rates and delays: their paths and cells are set aside before all else."""
