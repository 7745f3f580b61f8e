"""`Problem`, and the view of it that a method gets."""
