"""What a fit of a counterfactual says: its effect, its checks and its sentences."""
