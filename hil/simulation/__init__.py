"""The design's model, many runs at a time: Monte Carlo, rare events and the stress search."""
