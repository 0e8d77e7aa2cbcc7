"""Problem files: typed objects, and reading and writing them."""
