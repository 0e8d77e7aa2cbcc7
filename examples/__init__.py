"""Example problem files."""
