"""The table's rows. Most reduce a problem to simpler ones, and solve those by the table."""
