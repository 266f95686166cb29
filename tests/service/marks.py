import pytest

_SERVERS = pytest.param("servers", marks=pytest.mark.servers)
on_both = pytest.mark.parametrize("kind", ["embedded", _SERVERS])
on_servers = pytest.mark.parametrize("kind", [_SERVERS])
