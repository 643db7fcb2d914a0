"""DICOM files as bytes (PS3.10 and PS3.5), read and written without interpreting any value."""
