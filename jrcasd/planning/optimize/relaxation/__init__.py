"""Routes and prices for airtime that can be split at will, and the bound that they prove."""
