from setuptools import find_packages, setup

setup(
    name="cd_identification",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/cd_identification"]),
        ("share/cd_identification", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "identification = cd_identification.main:identification",
        ]
    },
)
