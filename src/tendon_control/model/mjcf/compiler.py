"""Have MuJoCo compile a model, in spite of obsolete attributes and missing visual meshes."""

import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import mujoco

from tendon_control.core.errors import InputError, shorten
from tendon_control.model.mjcf.notes import ModelNotes
from tendon_control.model.mjcf.sources import Sources
from tendon_control.model.urdf_reader import MAX_LINKS

MAX_MESH_BYTES = 500_000_000  # of all the meshes together
_MOST_OBSOLETE = 20  # attributes that are removed, one for each attempt at parsing
_LONGEST_REASON = 300  # characters of MuJoCo's own message that are shown
_LONGEST_PATH = 200  # characters
_UNKNOWN_ATTRIBUTE = re.compile(r"unrecognized attribute: '(\w+)'\s+Element '(\w+)'")
# An attribute that MuJoCo no longer knows is harmless on these, which set up its solver and its
# display. On any other element it may be a slip of the pen that changes the robot.
_TUNING_ELEMENTS = ("option", "flag", "size", "global", "quality", "map", "scale", "rgba", "light")
_OBSOLETE_IN_COMPILER = ("convexhull", "exactmeshinertia")
_SPECK = 1e-6  # [m] the radius of the sphere that stands in for a geom whose mesh is missing


class ParsedModel(NamedTuple):
    """A model that is ready to compile."""

    spec: Any  # the MjSpec, without textures, skins or meshes that are missing
    mesh_files: dict[str, Path]  # by the mesh's name; only those that need no more than scaling


def parse_model(path: Path, notes: ModelNotes) -> ParsedModel:
    """Have MuJoCo parse a model and what it includes.

    Args:
        path: The MJCF file.
        notes: Gets the obsolete attributes, and the visual meshes that are missing.

    Raises:
        InputError: If it is broken or too large, or lacks a mesh that collides.
    """
    sources = Sources(path)
    spec = _parse(sources, notes)
    if (count := max(len(spec.bodies), len(spec.joints))) > MAX_LINKS:
        raise InputError(
            f"{path}: has {count} bodies or joints, and the limit is {MAX_LINKS}. Leave out what "
            "is no part of the robot."
        )
    for material in spec.materials:
        material.textures = [""] * len(material.textures)
    for asset in (*spec.textures, *spec.skins):  # for display only, and they may be huge or missing
        spec.delete(asset)
    return ParsedModel(spec, _find_meshes(spec, sources, notes))


def compile_model(spec: Any, path: Path) -> Any:
    """Return the MjModel of an MjSpec, or raise InputError with MuJoCo's reason."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about simulating it
            return spec.compile()
    except (ValueError, MemoryError, mujoco.FatalError) as error:
        raise _refusal(path, error) from None


def _refusal(path: Path, error: Exception) -> InputError:
    reason = " ".join(str(error).split()).removeprefix("Error: ").removesuffix(", line 0")
    return InputError(
        f"{path}: MuJoCo refuses it: {reason[:_LONGEST_REASON]}. Correct it there or, if this file "
        "is only a part, name the scene that includes it."
    )


def _parse(sources: Sources, notes: ModelNotes) -> Any:
    """Return the MjSpec. An obsolete attribute is noted and removed."""
    main = sources.main
    attempts_left = _MOST_OBSOLETE
    while True:
        files = {str(path): content for path, content in sources.replaced.items()}
        name = str(main)
        if main.suffix != ".xml":  # MuJoCo goes by the suffix
            name += ".xml"
            files[name] = sources.text_of(main).encode()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of what is deprecated, but still obeyed
                return mujoco.MjSpec.from_file(name, include=files)
        except (ValueError, MemoryError, mujoco.FatalError) as error:
            unknown = _UNKNOWN_ATTRIBUTE.search(str(error))
            attribute, element = unknown.groups() if unknown else ("", "")
            is_obsolete = element in _TUNING_ELEMENTS or attribute in _OBSOLETE_IN_COMPILER
            if not (is_obsolete and attempts_left and sources.remove_attribute(element, attribute)):
                raise _refusal(main, error) from None
        notes.add("ignored, as obsolete or unknown to MuJoCo", f"'{attribute}' of <{element}>")
        attempts_left -= 1


def _find_meshes(spec: Any, sources: Sources, notes: ModelNotes) -> dict[str, Path]:
    """Return the meshes' files by name, and take those that are missing out of the spec."""
    files = {}
    size = 0
    for mesh in list(spec.meshes):
        if not mesh.file:
            continue
        file = mesh.file.replace("\\", "/")
        name = mesh.name or Path(file).stem
        mesh_folder = getattr(mesh, "compiler", spec).meshdir
        relative = Path(mesh_folder, os.path.basename(file) if spec.strippath else file)
        candidates = [Path(os.path.normpath(folder / relative)) for folder in sources.folders]
        found = next(filter(os.path.isfile, candidates), None)
        if found is None:
            _do_without(spec, name, candidates[0], sources.main, notes)
            spec.delete(mesh)
            continue
        size += found.stat().st_size
        is_unmoved = not mesh.refpos.any() and not mesh.refquat[1:].any()
        if is_unmoved and found.suffix.lower() in (".stl", ".obj"):
            files[name] = found
    if size > MAX_MESH_BYTES:
        raise InputError(
            f"{sources.main}: its meshes are over {MAX_MESH_BYTES / 1e6:g} MB. Simplify them."
        )
    return files


def _do_without(spec: Any, mesh: str, file: Path, path: Path, notes: ModelNotes) -> None:
    """Make each geom of a missing mesh an unseen speck. Raise InputError if one collides."""
    paired = {name for pair in spec.pairs for name in (pair.geomname1, pair.geomname2)}
    for geom in spec.geoms:
        if geom.meshname != mesh:
            continue
        body = geom.parent
        collides = geom.contype or geom.conaffinity or (geom.name and geom.name in paired)
        gives_mass = geom.density > 0 and geom.mass != 0 and not body.explicitinertial
        if collides:
            raise InputError(
                f"{path}: the collision mesh {shorten(mesh)} is missing, as there is no file "
                f"{shorten(str(file), _LONGEST_PATH)}. Get the model's whole folder, or correct "
                "its meshdir."
            )
        if gives_mass:
            notes.add("inertia is wrong, as it comes from a missing mesh", "body", body.name)
        geom.meshname = ""
        geom.type = mujoco.mjtGeom.mjGEOM_SPHERE
        geom.size = (_SPECK, 0, 0)
        geom.material = ""
        geom.rgba = (0, 0, 0, 0)
    notes.add("not drawn, as its file is missing", "mesh", mesh)
