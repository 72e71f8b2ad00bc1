"""The methods of `fit`, from checked data and a model to estimates."""
