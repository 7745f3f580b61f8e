"""Running a method: `solve` and `iterate`, the stopping rule, the `Result`, and `diagnose`."""
