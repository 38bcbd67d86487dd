"""The wind field: its run, its variables, its posterior and its summary."""
