"""The remaining race: its cost curves, its two solvers and the plan."""
