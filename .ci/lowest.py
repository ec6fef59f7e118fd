"""Print the lowest versions that setup.cfg allows, as constraints for pip."""

import configparser
import re

config = configparser.ConfigParser()
config.read("setup.cfg")
extras = config["options.extras_require"]
declared = "\n".join([config["options"]["install_requires"], extras["xgboost"], extras["dask"]])
for name, version in re.findall(r"^([\w-]+)(?:\[.*\])?>=([\d.]+)", declared, re.MULTILINE):
    print(f"{name}=={version}")
print("python-dateutil<3")  # the oldest pandas cannot read the time zones of later ones
