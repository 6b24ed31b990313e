"""Upper bounds beyond cliques: column generation over independent sets."""
