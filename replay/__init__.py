"""Log player, simulated car, baseline policies and scoring."""
