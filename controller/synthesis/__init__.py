"""The search for a controller and its proof. Nothing here is trusted: the checker has the last word."""
