"""Newton's method with a working set that is revised after every step. Start at phase.py."""
