"""A design as source code for a board."""
