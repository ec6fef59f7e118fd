"""A saved file taken apart, to be changed and put together again with right checksums."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np

FORMAT_1 = Path(__file__).with_name("format_1")


class Opened:
    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        self.state = json.loads(self.members.pop("state.json"))
        self.records = self.state["records"]

    def number(self, tag):
        """Of the first record with this tag."""
        return [record["tag"] for record in self.records].index(tag)

    def fields(self, tag):
        return self.records[self.number(tag)]["fields"]

    def array(self, number):
        return np.load(io.BytesIO(self.members[f"arrays/{number}.npy"]))

    def change_array(self, number, change):
        name, content = f"arrays/{number}.npy", io.BytesIO()
        np.save(content, change(self.array(number)))
        self.members[name] = content.getvalue()

    def add_array(self, array):
        number, content = len(self.members), io.BytesIO()
        np.save(content, array)
        self.members[f"arrays/{number}.npy"] = content.getvalue()
        return {"array": number}

    def save(self, path):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in (self.members | {"state.json": json.dumps(self.state)}).items():
                archive.writestr(name, content)
        return path
