"""A study to plan: its design, and the methods that analyse many simulations at once."""
