"""Candidates, estimate, exact check: queries, pairs and clusters."""
