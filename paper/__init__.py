"""The eight studies of Breheny and Huang (2011). docs/paper.md has the results."""
