"""Who began a sweep, so that `delete` spares other people's on a shared server."""

import getpass
import os

USER_TAG = "mlflow.user"


def find_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run as a user without a name.
        return str(os.getuid())
