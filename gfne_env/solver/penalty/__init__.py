"""An augmented Lagrangian method with a barrier, which needs no good guess. Start at phase.py."""
