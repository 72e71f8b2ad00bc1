"""From a model of a series and its data to draws or estimates."""
