import httpx
import pytest


@pytest.fixture
def api(prefect_server, monkeypatch):
    """Sends this process's flows, and its children's, to the server. Gives a function that queries it."""
    from prefect.settings import temporary_settings

    def query(kind, **filters):
        return (
            httpx.post(f"{prefect_server}/{kind}/filter", json=filters, timeout=60).raise_for_status().json()
        )

    monkeypatch.setenv("PREFECT_API_URL", prefect_server)
    with temporary_settings({"api.url": prefect_server}):
        yield query
