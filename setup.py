from glob import glob

from setuptools import find_packages, setup

MESSAGES = [
    "std-msgs",
    "std-srvs",
    "sensor-msgs",
    "trajectory-msgs",
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
]

setup(
    name="great_ros",
    version="0.4.0",
    description="Online system identification for ROS 2 with the GREAT subspace tracker",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["great_ros", "great_ros.*"]),
    package_data={"great_ros": ["py.typed"], "great_ros.offline.report": ["*.html", "*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/great_ros"]),
        ("share/great_ros", ["package.xml"]),
        ("share/great_ros/launch", glob("launch/*.launch.py")),
        ("share/great_ros/config", glob("config/*.yaml")),
        # pip puts scripts in bin, but `ros2 run` and launch look here.
        ("lib/great_ros", glob("libexec/*")),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "jinja2>=3.0.3",
        "joblib>=0.17",
        "lz4>=3.1.3",
        "pandas>=1.3.5",
        "plotly>=5.4",
        "rosbags>=0.11.9",
        "PyYAML>=5.4",
        "backports.zstd; python_version < '3.14'",
        "tqdm>=4.57",
    ],
    extras_require={
        # Pin these with a file from constraints/, or pip mixes two ROS releases.
        "ros": ["ros-rclpy[fastrtps]", *(f"ros-{name}" for name in MESSAGES)],
        "compare": ["nfoursid"],
        "ulog": ["pyulog>=1"],
        "test": [
            "pytest<9",
            "pytest-rerunfailures",
            "pytest-xdist",
            "hypothesis",
            "pymanopt",
            "padasip",
            "selenium",
            "control",
        ],
        "dev": [
            "ruff~=0.17.8",
            "mypy~=2.5.0",
            "types-PyYAML",
            "jsbsim",
            "mujoco",
            "matplotlib>=3.7",
            "joblib>=1.3",
        ],
    },
    entry_points={
        "console_scripts": [
            "great = great_ros.cli.main:main",
            "identifier_node = great_ros.nodes.main:identifier_node",
            "excitation_node = great_ros.nodes.main:excitation_node",
            "airplane_node = great_ros.nodes.main:airplane_node",
        ]
    },
)
