"""The exact checker. Nothing here imports a solver or the synthesis code."""
