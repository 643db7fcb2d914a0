"""The HTTP front end of the archive: DICOMweb, metrics and a status page. Needs the `web` extra."""
