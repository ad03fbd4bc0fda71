"""Every result as a `Grid`, and the writers that print one."""
