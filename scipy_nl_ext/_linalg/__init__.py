"""Linear solvers, one to a file, and the rule that picks one."""
