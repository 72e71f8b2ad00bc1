"""The methods of a counterfactual."""
