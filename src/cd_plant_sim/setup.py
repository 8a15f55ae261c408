from setuptools import find_packages, setup

setup(
    name="cd_plant_sim",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/cd_plant_sim"]),
        ("share/cd_plant_sim", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "plant = cd_plant_sim.main:plant",
        ]
    },
)
