"""Judges any plan against its network, sharing no logic with the planners."""

from jrcasd.verify.faults import Fault, FaultKind, InvalidPlanError
from jrcasd.verify.incremental import Verifier
from jrcasd.verify.verifier import find_faults, require_valid

__all__ = ["Fault", "FaultKind", "InvalidPlanError", "Verifier", "find_faults", "require_valid"]
