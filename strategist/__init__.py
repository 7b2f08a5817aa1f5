"""Race strategist for fully electric endurance racing."""
