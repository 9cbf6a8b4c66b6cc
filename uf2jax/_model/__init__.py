"""What users build: sites, baths, rate terms, pulses, and the paths that name their parameters."""
