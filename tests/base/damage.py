"""Damage that a checksum does not show, for tests of the checks behind it."""

import json

import numpy as np

from recog.base.inventory import checksum


def overwrite_array(path, array):
    """As if the array had been saved so."""
    np.save(path, array)
    manifest = json.loads(path.with_name("manifest.json").read_bytes())
    manifest["checksums"][path.stem] = checksum(array)
    path.with_name("manifest.json").write_text(json.dumps(manifest))


def strip_checksums(folder):
    """As the first release saved it."""
    for path in folder.rglob("manifest.json"):
        manifest = json.loads(path.read_bytes())
        kept = {name: value for name, value in manifest.items() if name not in ("checksums", "parts", "seal")}
        path.write_text(json.dumps(kept))
