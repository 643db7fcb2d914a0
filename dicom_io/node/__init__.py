"""Network front ends of the archive. Internal: their interface is the command line."""
