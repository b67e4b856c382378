"""Measurements made with the engine itself."""
