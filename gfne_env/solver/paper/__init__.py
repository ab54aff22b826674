"""The paper's Algorithms 1 and 2, as printed. Start at sequential_lq.py."""
