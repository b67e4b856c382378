"""What differs between two texts, word by word."""

from dedup.diffing.changes import diff, diff_items

__all__ = ["diff", "diff_items"]
