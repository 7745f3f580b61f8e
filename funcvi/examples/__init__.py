"""`Example`, a problem with its figures and picture, and the way from a name or a file to one."""
