from tests.service.conftest import _no_real_settings  # noqa: F401 (an automatic fixture)
