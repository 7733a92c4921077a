"""Text, tables and plots of plain arrays and names."""
