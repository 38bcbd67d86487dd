"""What every layer uses: errors, the console, the JAX runtime and atomic output."""
