"""The model: its terms and priors, its predictions, and its form in PyMC."""
