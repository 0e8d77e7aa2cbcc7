"""The C core, its ports, and the code that builds, flashes and emulates them."""
