"""Keeping passwords and tokens out of whatever is printed or stored."""

import os
import re
import sys
from urllib.parse import unquote

_MASK = "***"
# The password runs to the last @ of the address, since people leave @ and / in it unescaped.
_PASSWORD = re.compile(r"(?P<start>\b[a-z][a-z0-9+.-]{0,30}://[^\s:/@]*:)(?P<secret>\S+)(?=@)", re.IGNORECASE)
_TOKEN_AS_USER = re.compile(r"(?P<start>\bhttps?://)(?P<secret>[^\s:/@]+)(?=@)", re.IGNORECASE)
_QUERY = re.compile(
    r"(?P<start>[?&;,][\w-]{0,40}(?:password|pwd|token|secret)[\w-]{0,40}[=:])(?P<secret>[^\s&;,'\"]+)",
    re.IGNORECASE,
)
_PATTERNS = (_PASSWORD, _TOKEN_AS_USER, _QUERY)
_VARIABLES = ("RAY_AUTH_TOKEN", "MLFLOW_TRACKING_TOKEN", "MLFLOW_TRACKING_PASSWORD", "AWS_SECRET_ACCESS_KEY")
_SHORTEST = 6  # Masking a shorter secret wherever it occurs would garble ordinary words and numbers.

_known: set[str] = set()


def remember_secrets(uri: str) -> None:
    """From now on, mask this address's secrets even where they appear without the address."""
    for pattern in _PATTERNS:
        for match in pattern.finditer(uri):
            _known.update({match["secret"], unquote(match["secret"])})


def redact(text: str) -> str:
    """Mask the passwords and tokens in a text."""
    for pattern in _PATTERNS:
        text = pattern.sub(rf"\g<start>{_MASK}", text)
    for secret in sorted(_known | {os.environ.get(name, "") for name in _VARIABLES}, key=len, reverse=True):
        if len(secret) >= _SHORTEST:
            text = text.replace(secret, _MASK)
    return text


def remove_login(uri: str) -> str:
    """An address that others can use with a login of their own. One with a masked password would not work."""
    return redact(re.sub(r"(?<=://)\S*@", "", uri))


def mask_command_line() -> None:
    """Hide secrets among this process's arguments from `ps`, and from Ray, whose job listing shows them."""
    masked = [redact(argument) for argument in sys.orig_argv]
    if masked != sys.orig_argv:
        from setproctitle import setproctitle

        setproctitle(" ".join(masked))
