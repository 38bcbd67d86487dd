"""Long runs: from files to a store on disk, over all devices or a cluster."""
