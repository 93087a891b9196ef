"""The studies that a plan file can ask for."""
