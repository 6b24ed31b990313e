"""From fractional airtime to whole cells and channels."""
