"""Metadata for pip and colcon alike. colcon does not read it from pyproject.toml."""

from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "tendon_control"
ROS_WHEELS = "sys_platform == 'linux' and platform_machine == 'x86_64'"


def shared(*folders):
    """Install each folder's files under share/, keeping the tree."""
    files = [path for folder in folders for path in sorted(Path(folder).rglob("*"))]
    return [
        (f"share/{PACKAGE}/{path.parent.as_posix()}", [path.as_posix()])
        for path in files
        if path.is_file() and not {"__pycache__", "build"} & set(path.parts)
    ]


setup(
    name=PACKAGE,
    version="0.1.0",
    description="ROS 2 control for tendon-driven fingers and hands, and for stepper arms",
    license="Apache-2.0",
    python_requires=">=3.10",
    package_dir={"": "src"},
    packages=find_packages("src"),
    package_data={PACKAGE: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        *shared("config", "urdf", "launch", "firmware"),
        (f"lib/{PACKAGE}", sorted(map(str, Path("nodes").iterdir()))),  # for `ros2 run`
    ],
    install_requires=[
        "cobs>=1.2",
        "matplotlib>=3.6",
        "mcap>=1.3",
        "numba>=0.60",
        "numpy>=1.26",
        "orjson>=3.9",
        "pybullet>=3.2.6",
        "pycollada>=0.8",
        "pydantic>=2.7",
        "pyserial>=3.5",
        "python-calamine>=0.3",
        "PyYAML>=6",
        "rich>=13",
        "rosbags>=0.10",
        "scipy>=1.11",
        "trimesh>=4",
        "viser>=1.1",
        "xacro>=2.0",
    ],
    extras_require={
        "ros": [
            f"ros-jazzy-rclpy[fastrtps]; {ROS_WHEELS}",
            f"ros-jazzy-common-interfaces; {ROS_WHEELS}",
        ],
        "mujoco": ["mujoco>=3.4.0"],  # as in core/optional_mujoco.py
        "benchmark": ["mink", "pin-pink", "pytracik", "roboticstoolbox-python"],
        "test": [
            "clarabel",
            "daqp",
            "example-robot-data",
            "hypothesis",
            "import-linter",
            "mkdocs>=1.6,<2",
            "mkdocs-material",
            "mkdocstrings[python]",
            "mypy",
            "odfpy",
            "openpyxl",
            "pin",
            "playwright",
            "pytest",
            "pytest-xdist>=3.8",
            "ruckig",
            "ruff",
            "setuptools>=70.1",  # to install the examples without a network
        ],
    },
    entry_points={
        "console_scripts": ["tendonctl = tendon_control.cli.main:main"],
        "tendon_control.backends": [
            "sim = tendon_control.backends.pybullet.backend:SIM",
            "mujoco = tendon_control.backends.mujoco.backend:MUJOCO",
            "virtual = tendon_control.backends.stepper.backend:VIRTUAL",
            "serial = tendon_control.backends.stepper.backend:SERIAL",
            "ros2_control = tendon_control.backends.ros2_control.backend:ROS2_CONTROL",
        ],
        "tendon_control.force_laws": [
            "adaptive = tendon_control.control.impedance.adaptive:AdaptiveAdmittance",
            "seraji = tendon_control.control.impedance.paper_laws:SerajiAdmittance",
            "fixed = tendon_control.control.impedance.paper_laws:FixedAdmittance",
        ],
        "tendon_control.stages": [
            "trajectory_generator = tendon_control.control.trajectory.stage:TrajectoryGenerator",
            "grasp_optimizer = tendon_control.control.grasp.stage:GraspOptimizer",
            "impedance_controller = tendon_control.control.impedance.stage:ImpedanceController",
            "alignment_controller = tendon_control.control.alignment.stage:AlignmentController",
            "ik_solver = tendon_control.control.ik.stage:IkSolver",
            "dynamics_controller = tendon_control.control.torque.stage:DynamicsController",
            "tension_optimizer = tendon_control.control.tendons.stage:TensionOptimizer",
        ],
    },
    zip_safe=False,
)
