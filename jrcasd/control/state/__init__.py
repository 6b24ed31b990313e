"""The scenario that plans are made from: what is declared, under what is reported."""
