"""From messages to advice: race state, estimates, the advisor and its daemon."""
