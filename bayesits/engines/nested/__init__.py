"""The method `laplace` under AR(1) noise: a normal approximation at nodes of the noise's terms."""
