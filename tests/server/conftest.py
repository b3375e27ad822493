import pytest

from tests.server.serving import FRIEND, KEY, serving


@pytest.fixture(scope="session")
def server():
    with serving() as running:
        yield running


@pytest.fixture(scope="session")
def strict():
    limits = {"clients": 3, "upload-mb": 0.3, "upload-seconds": 5, "stream-seconds": 5}
    limits |= {"characters": 200, "hold-seconds": 6}
    flags = [f"--max-{name}={value}" for name, value in limits.items()]
    with serving(*flags, "--timeout=1.5", f"--allow-origin={FRIEND}/", key=KEY) as running:
        yield running
