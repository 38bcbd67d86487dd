"""Where and when a wind is retrieved: the grid and the steps."""
