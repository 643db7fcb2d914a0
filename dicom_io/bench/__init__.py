"""Our methods beside the standard codecs, on frames from the user's own files."""
