"""One solve of an equality-constrained LQ game. Start at passes.py."""
