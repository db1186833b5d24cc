"""Write a model's geoms as a URDF's visual and collision shapes."""

import hashlib
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from scipy.spatial import ConvexHull

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.files.text import write_atomically
from tendon_control.core.kernel_cache import cache_folder
from tendon_control.model.mjcf.compiled import WORLD, CompiledModel, kind_of
from tendon_control.model.rotations import rotation_from_wxyz, sphere_points
from tendon_control.model.urdf_writer import add_origin, spaced

_LAST_SHOWN_GROUP = 2  # MuJoCo's viewer hides the later ones at first
_UNSET_COLOR = (0.5, 0.5, 0.5, 1.0)  # a geom with this one takes its material's
_SPHERE_POINTS = 400  # of the mesh that stands for an ellipsoid


def add_shapes(link: Element, compiled: CompiledModel, body: int, origin: Floats) -> None:
    """Give a `<link>` the shapes of a body: those that MuJoCo shows, and those that collide.

    The link has the body's axes, and `origin` [m] (3,) is where the body's lies in its frame.
    """
    model = compiled.model
    paired = {*model.pair_geom1, *model.pair_geom2}
    for geom in np.flatnonzero(model.geom_bodyid == body).tolist():
        kind = kind_of("mjtGeom", model.geom_type[geom])
        if body == WORLD or kind in ("plane", "hfield"):
            what = "the floor" if kind == "plane" else "part of the scene"
            compiled.note(f"left out, as {what}", "geom", geom)
            continue
        color = model.geom_rgba[geom]
        if model.geom_matid[geom] >= 0 and tuple(color) == _UNSET_COLOR:
            color = model.mat_rgba[model.geom_matid[geom]]
        if model.geom_group[geom] <= _LAST_SHOWN_GROUP and color[3] > 0:
            visual = _add_shape(link, "visual", compiled, geom, origin)
            material = SubElement(visual, "material", name=f"rgba {spaced(color)}")
            SubElement(material, "color", rgba=spaced(color))
        if model.geom_contype[geom] or model.geom_conaffinity[geom] or geom in paired:
            _add_shape(link, "collision", compiled, geom, origin)


def _add_shape(
    link: Element, tag: str, compiled: CompiledModel, geom: int, origin: Floats
) -> Element:
    """Add a `<visual>` or a `<collision>` to a link, and return it."""
    model = compiled.model
    kind = kind_of("mjtGeom", model.geom_type[geom])
    half = model.geom_size[geom]
    position = origin + model.geom_pos[geom]
    rotation = rotation_from_wxyz(model.geom_quat[geom])
    mesh = model.geom_dataid[geom]
    if kind == "box":
        sizes = {"size": spaced(2 * half)}
    elif kind == "sphere":
        sizes = {"radius": spaced(half[0])}
    elif kind in ("cylinder", "capsule"):
        sizes = {"radius": spaced(half[0]), "length": spaced(2 * half[1])}
    elif kind == "ellipsoid":
        sizes = {"filename": str(_unit_sphere()), "scale": spaced(half)}
    elif file := compiled.mesh_files.get(compiled.names["mesh"][mesh]):
        # The compiler has moved the geom to the mesh's centre of mass and principal axes.
        rotation = rotation @ rotation_from_wxyz(model.mesh_quat[mesh]).T
        position = position - rotation @ model.mesh_pos[mesh]
        sizes = {"filename": str(file), "scale": spaced(model.mesh_scale[mesh])}
    else:
        vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
        faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
        sizes = {"filename": str(_saved_mesh(vertices, faces))}
    shape = SubElement(link, tag)
    add_origin(shape, position, rotation)
    SubElement(SubElement(shape, "geometry"), "mesh" if "filename" in sizes else kind, sizes)
    return shape


def _unit_sphere() -> Path:
    """Return the file of a mesh of a sphere with a radius of 1."""
    points = sphere_points(_SPHERE_POINTS)
    faces = ConvexHull(points).simplices
    faces_inwards = np.linalg.det(points[faces]) < 0
    faces[faces_inwards] = faces[faces_inwards, ::-1]
    return _saved_mesh(points, faces)


def _saved_mesh(vertices: Floats, faces: Ints) -> Path:
    """Return an OBJ file in the cache folder, for a mesh that has no file which a URDF can name."""
    digest = hashlib.sha256(vertices.tobytes() + faces.tobytes()).hexdigest()
    path = cache_folder() / "meshes" / f"{digest[:32]}.obj"
    if not path.is_file():
        lines = [f"v {x:.9g} {y:.9g} {z:.9g}\n" for x, y, z in vertices.tolist()]
        lines += [f"f {a} {b} {c}\n" for a, b, c in (faces + 1).tolist()]
        write_atomically(path, "".join(lines))
    return path
