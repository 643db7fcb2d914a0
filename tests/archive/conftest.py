from support.archives import BACKENDS, archive, fixtures_over, own_logging  # noqa: F401

backend, module_backend = fixtures_over(*BACKENDS)
