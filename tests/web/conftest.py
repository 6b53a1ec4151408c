import pytest

from tests.web.rig import Rig, build


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    build(folder)
    return folder


@pytest.fixture
def rig(built, tmp_path):
    rig = Rig(built, tmp_path)
    yield rig
    rig.store.close()


@pytest.fixture
def client(rig):
    with rig.client() as client:
        yield client


@pytest.fixture
def alert_id(client):
    (alert,) = client.get("/api/v1/alerts?stream=flu&kind=cluster").json()["items"]
    return alert["alert_id"]
