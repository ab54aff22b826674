"""One score for a policy, by a fixed protocol over the ready-made tasks."""
