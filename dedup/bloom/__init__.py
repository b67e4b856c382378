"""A Bloom filter of an index's shingles, with which others can test for overlap."""

from dedup.bloom.filter import Bloom

__all__ = ["Bloom"]
