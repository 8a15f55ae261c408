from setuptools import find_packages, setup

setup(
    name="cd_ros",
    version="0.1.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/cd_ros"]),
        ("share/cd_ros", ["package.xml"]),
    ],
    package_data={"cd_ros": ["fastdds.xml"]},
    extras_require={"test": ["pytest"]},
)
