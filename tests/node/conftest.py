from support.archives import archive, backend, module_backend, own_logging  # noqa: F401
