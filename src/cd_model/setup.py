from setuptools import find_packages, setup

setup(
    name="cd_model",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/cd_model"]),
        ("share/cd_model", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
)
