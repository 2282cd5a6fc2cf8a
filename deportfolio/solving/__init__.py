"""One run: evaluation, budget, polish, restarts and checkpoints."""
