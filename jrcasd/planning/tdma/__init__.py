"""The shortest TDMA frame for given needs."""
