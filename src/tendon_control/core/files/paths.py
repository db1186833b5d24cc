"""Find shipped files, and the files that a user's file names."""

import os
from functools import cache
from pathlib import Path

from tendon_control.core.errors import InputError, RunError, suggest

PACKAGE = "tendon_control"


@cache
def share_folder() -> Path:
    """Return the folder with `config/` and `urdf/`: the checkout, or `share/` of an install."""
    for start in (Path(__file__), Path(__file__).resolve()):
        for parent in start.parents:
            for folder in (parent / "share" / PACKAGE, parent):
                if (folder / "package.xml").is_file() and (folder / "config/robots").is_dir():
                    return folder
    raise RunError("The shipped robots and scenarios are missing. Install tendon_control again.")


def shipped(kind: str) -> dict[str, Path]:
    """Return the shipped files of one kind (`robots`, `scenarios`), by name."""
    return {path.stem: path for path in sorted((share_folder() / "config" / kind).glob("*.yaml"))}


def find(kind: str, name_or_path: str | Path, folder: Path = Path()) -> Path:
    """Return the user's file, or else the shipped file of that name.

    Args:
        kind: Which shipped files to look among: `robots` or `scenarios`.
        name_or_path: A shipped file's name, or a path. A path is returned even if nothing is there.
        folder: What a relative path starts from.

    Raises:
        InputError: If it is a bare name, and neither a file nor a shipped one.
    """
    name = str(name_or_path)
    path = resolve(name, folder)
    looks_like_path = bool(path.suffix) or "/" in name
    if looks_like_path or os.path.isfile(path):
        return path
    known = shipped(kind)
    if name not in known:
        raise InputError(f"'{name}' is no file and none of the {kind}. {suggest(name, known)}")
    return known[name]


def resolve(name: str, folder: Path) -> Path:
    """Turn a path, a `file://` or a `package://` address into a path.

    A relative one starts from `folder`. Backslashes count as slashes, and `~` is the home folder.

    Raises:
        InputError: If the package is not found.
    """
    name = name.strip().replace("\\", "/")
    if name.startswith("package://"):
        package, _, rest = name.removeprefix("package://").partition("/")
        return package_folder(package, folder) / rest
    return folder / os.path.expanduser(name.removeprefix("file://"))


def package_folder(package: str, near: Path) -> Path:
    """Return a ROS package's folder: from a sourced ROS, or else from the folders around `near`.

    Raises:
        InputError: If it is in neither.
    """
    if package == PACKAGE:
        return share_folder()
    around = [near.resolve(), *near.resolve().parents]
    candidates = [Path(prefix) / "share" / package for prefix in _listed("AMENT_PREFIX_PATH")]
    candidates += [Path(entry) / package for entry in _listed("ROS_PACKAGE_PATH")]
    candidates += [folder / package for folder in around]
    candidates += [folder for folder in around if _declares(folder / "package.xml", package)]
    for candidate in candidates:
        if os.path.isdir(candidate):
            return candidate
    raise InputError(
        f"package '{package}' was not found. Source its workspace, or add the folder that holds it "
        "to ROS_PACKAGE_PATH."
    )


def _listed(variable: str) -> list[str]:
    """Return the folders that an environment variable lists."""
    return [entry for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _declares(manifest: Path, package: str) -> bool:
    """Return whether a `package.xml` exists, and is that of this package."""
    return os.path.isfile(manifest) and f"<name>{package}</name>".encode() in manifest.read_bytes()
