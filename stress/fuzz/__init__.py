"""Fuzzes the readers of saved results and of PLINK sets. See `python -m stress.fuzz --help`."""
