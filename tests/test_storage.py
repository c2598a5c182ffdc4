"""A folder, and moto's S3 on loopback, behave alike."""

import boto3
import pytest

from app.domain import files
from app.tenancy import IsolationError, organization_scope
from tests.support.servers import s3_server

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture(params=["folder", "s3"])
def store(request, app, monkeypatch):
    if request.param == "folder":
        yield
        return
    with s3_server() as environ:
        for name, value in environ.items():
            monkeypatch.setenv(name, value)
        boto3.client("s3").create_bucket(Bucket="uploads")
        app.config["STORAGE_URL"] = "s3://uploads/app"
        yield


def test_files_belong_to_the_organization_in_scope(store, acme, globex):
    with organization_scope(acme.id):
        for path in ("a/one", "ab/one"):
            files.save(path, b"ours")
    with organization_scope(globex.id):
        files.remove_folder.function("")
        with pytest.raises(FileNotFoundError):
            files.read("a/one")
        with pytest.raises(ValueError, match="leads out"):
            files.read(f"../{acme.id}/a/one")
    with pytest.raises(IsolationError):
        files.read("a/one")

    with organization_scope(acme.id):
        files.remove_folder.function("a")
        files.remove_folder.function("a")  # a task may run twice
        chunks, size = files.read("ab/one")
        assert (b"".join(chunks), size) == (b"ours", 4)
        with pytest.raises(FileNotFoundError):
            files.read("a/one")
