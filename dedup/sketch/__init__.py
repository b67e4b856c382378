"""Text to words, shingle ids, signatures and band keys. Arrays in, arrays out, no I/O."""
