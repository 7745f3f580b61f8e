"""The projection methods of the five papers, and their rivals."""
