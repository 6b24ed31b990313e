"""The arrays and compiled moves that the search, the repair and the delay ordering share."""
