"""A durable store of DICOM instances with an index. Internal: its interface is the command line."""
