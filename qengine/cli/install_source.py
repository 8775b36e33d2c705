"""The address from which the course's notebooks install qengine, in a form that pip accepts."""

import json
import re
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from qengine import __version__
from qengine.errors import InputError
from qengine.files import as_path

_ARCHIVE_SUFFIXES = (".whl", ".tar.gz", ".zip")
_GIT_HOSTS = ("github.com", "gitlab.com")
_WHEEL_ON_THE_SITE = f"downloads/lazy_qengine-{__version__}-py3-none-any.whl"
#: The login in an address, which may be a token. SSH's usual user "git" is no secret.
_LOGIN = re.compile(r"(?<=://)(?!git@)[^/]*@")
_URL = re.compile(r"(?i)(?P<scheme>git\+\w+|https?|ssh|git)://(?P<host>[^\s/?#]*)(?P<path>[^\s?#]*)\S*")


def installed_from(site_packages: Path) -> str:
    """Return the address that the installer recorded (PEP 610) without its login, or "" if there is none.

    Args:
        site_packages: The folder that holds this copy of qengine.
    """
    for distribution in metadata.distributions(name="lazy-qengine", path=[str(site_packages)]):
        direct_url = json.loads(distribution.read_text("direct_url.json") or "{}")
        url = _LOGIN.sub("", direct_url.get("url", ""))
        repository = direct_url.get("vcs_info")
        if repository:
            return f"{repository['vcs']}+{url}@{repository['commit_id']}"
        if url.startswith("file:"):
            return url2pathname(urlsplit(url).path)
        return url.partition("?")[0]  # the query may hold a token too
    return ""


def address_for_pip(text: str) -> str:
    """Return `--install-from` as a URL or an absolute path.

    Pip must not be able to take it for the name of a package, since that name may belong to someone else.

    Args:
        text: The address of the site, of an archive or of a git repository, or a local archive or checkout.

    Raises:
        InputError: If it is none of these, or holds a login.
    """
    address = re.sub(r"^git@([^:/]+):", r"ssh://git@\1/", text.strip())  # git's short form of SSH
    if _LOGIN.search(address):
        raise InputError("--install-from holds a login, which every student could read; leave it out")
    if address.startswith("file://"):
        address = url2pathname(address.removeprefix("file://"))
    url = _url_for_pip(address)
    if url:
        return url
    path = as_path("--install-from", address)
    is_archive = path.is_file() and path.name.endswith(_ARCHIVE_SUFFIXES)
    is_checkout = (path / "pyproject.toml").is_file()
    if is_archive or is_checkout:
        return str(path.resolve())
    raise InputError(
        f"--install-from must be the site's address (https://…), a wheel, a checkout or a git URL, "
        f"and {text!r} is none of these. qengine is never installed by name"
    )


def is_remote(address: str) -> bool:
    """Return whether other computers can install from this address."""
    return re.match(r"(git\+)?(https?|ssh|git)://", address) is not None


def _url_for_pip(address: str) -> str | None:
    """Return the URL of an archive, of a repository or of the site's wheel, or None if this is no URL."""
    url = _URL.fullmatch(address)
    if url is None:
        return None
    scheme = url["scheme"].lower()
    host = url["host"].lower()
    path = url["path"]
    if scheme.startswith("git+") or (host and path.endswith(_ARCHIVE_SUFFIXES)):
        return scheme + address[len(scheme) :]
    if not host:
        return None
    if re.search(r"\.git(@.*|/)?$", path) or host in _GIT_HOSTS or not scheme.startswith("http"):
        return f"git+{scheme}://{host}{path}"
    site_path = re.sub(r"/(index.html)?$", "", path)
    return f"{scheme}://{host}{site_path}/{_WHEEL_ON_THE_SITE}"
