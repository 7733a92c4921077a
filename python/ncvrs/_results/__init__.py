"""The frozen results. They hand plain arrays down to be drawn, tabulated and saved."""
