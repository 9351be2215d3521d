"""What travels with a job: the code, the plug-ins, the plan, the sealed secrets, and a small data set."""

import base64
import hashlib
import importlib
import sys
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from cryptography.fernet import Fernet, InvalidToken
from pydantic import BaseModel

from orchestrator.cluster.login import Login
from orchestrator.spec.plan import Plan
from workers.errors import UserError
from workers.plugins.transport import pack_parts, unpack_parts

STORE = "store"  # The local store's folder, both where a job is packed and where it is unpacked.
MAX_BYTES = 95 * 2**20  # Ray's dashboard takes 100 MiB in one upload.
# The job starts in /, so that a checkout in which Ray was started cannot hide the code that travels.
ENTRYPOINT = 'cd / && exec "$(command -v python3 || echo python)" -m orchestrator.cluster.bootstrap'

_MODULE, _ARCHIVE, _REQUEST = "ecgswarm_job", "job.zip", "request.json"
_PARTS = "parts.bin"  # The plug-ins that the plan uses.
_PACKAGES = ("ecgswarm", "orchestrator", "workers")
_STOP_SECONDS = 60  # Ray waits this long between SIGTERM and SIGKILL, so the MLflow run can be closed.


class Access(BaseModel):
    """How the nodes reach the servers. Any of it may be a secret."""

    tracking_uri: str
    submitter_uri: str  # The same MLflow server as the submitter reaches it, without a login.
    login: Login
    store: str | None  # None stands for the store that travels with the job.
    variables: dict[str, str]

    def seal(self, token: str | None) -> str:
        return _make_cipher(token).encrypt(self.model_dump_json().encode()).decode()

    @classmethod
    def unseal(cls, sealed: str, token: str | None) -> "Access":
        try:
            return cls.model_validate_json(_make_cipher(token).decrypt(sealed))
        except InvalidToken as error:
            raise UserError(
                "The job was submitted with another token than this node has. "
                "Submit it with the cluster's own, which `ray get-auth-token` prints on its head. "
                "KubeRay's per-user tokens cannot be used."
            ) from error


class JobRequest(BaseModel):
    """What a job is to do. Only the code that travels with it reads it, so it has no format version."""

    plan: Plan
    data: str  # The plan's data, under the name by which the nodes find it.
    test_data: str | None
    access: str  # A sealed `Access`.
    resume: bool
    patience: float
    verbose: bool
    versions: dict[str, str]  # Those of the machine that submits.


def _make_cipher(token: str | None) -> Fernet:
    return Fernet(base64.urlsafe_b64encode(hashlib.sha256(f"ecgswarm job {token or ''}".encode()).digest()))


def pack_job(request: JobRequest, parts: Collection[str], folder: Path) -> dict[str, Any]:
    """Zip the request, the plug-ins with these keys and `folder`'s store. Return the runtime environment.

    Ray shows a runtime environment in its job listing, so it holds no secret. The code goes apart from the
    request: Ray then keeps it on each node from job to job, and with it the kernels that Numba has compiled.
    The request goes as a module, since Ray unpacks a working directory anew for each node of one machine,
    even under a running driver.
    """
    archive = folder / _MODULE / _ARCHIVE
    archive.parent.mkdir()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=4) as zipped:
        zipped.writestr(_REQUEST, request.model_dump_json(exclude_unset=True))
        zipped.writestr(_PARTS, pack_parts(parts))
        # The version on record is that of the code that travels, whatever the nodes have installed.
        version = request.versions["ecgswarm"]
        about = f"Metadata-Version: 2.1\nName: ecgswarm\nVersion: {version}\n"
        zipped.writestr(f"ecgswarm-{version}.dist-info/METADATA", about)
        for path in sorted((folder / STORE).glob("*/*")):
            zipped.write(path, path.relative_to(folder))
    if (size := archive.stat().st_size) > MAX_BYTES:
        raise refuse_size(f"packs to {size >> 20} MiB, and the limit is {MAX_BYTES >> 20} MiB")
    code = Path(__file__).parents[2]
    return {
        "py_modules": [*(str(code / name) for name in _PACKAGES), str(archive.parent)],
        "excludes": ["__pycache__", "*.pyc"],
        "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)},
    }


def unpack_job(folder: Path) -> JobRequest:
    """On the node, undo `pack_job`."""
    (place,) = importlib.import_module(_MODULE).__path__
    with zipfile.ZipFile(Path(place, _ARCHIVE)) as zipped:
        zipped.extractall(folder)
    sys.path.insert(0, str(folder))  # This is where the version's metadata lies.
    unpack_parts((folder / _PARTS).read_bytes())
    return JobRequest.model_validate_json((folder / _REQUEST).read_bytes())


def refuse_size(measure: str) -> UserError:
    return UserError(
        f"The data is too large to travel with a job: it {measure}. Put it into MongoDB with "
        "`ecgswarm ingest PATH --store mongodb://...`, and submit with that --store."
    )
