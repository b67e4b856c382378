"""Getting documents into an index, and keeping it in step with their sources."""
