"""Everything that a caller passes is read here, and nowhere else."""
