"""A checkpoint has the keys that its schema states, and the schema those of its format."""

import hashlib
import json

import attrs
import pytest

from bundlekit._checkpoints import file, schema
from bundlekit._checkpoints.codec import Decoder
from tests.support.checkpoints import FIXTURES


@pytest.mark.parametrize("name", FIXTURES)
def test_file_has_the_stated_keys(tmp_path, name):
    FIXTURES[name](checkpoint=tmp_path / "run", max_calls=6)
    _, tree, data = file.read(tmp_path / "run")

    def checked(tag, fields):
        assert set(fields) == set(schema.RECORDS[tag][1].split())
        return schema.instance(tag, fields)

    run = Decoder(data, checked)(tree["run"])
    for path, keys in schema.RUN.items():
        found = run
        for key in filter(None, path.split(".")):
            found = found and found.get(key)
        assert set(found) == set(keys.split()) if found else path.startswith("master.warm")


def test_no_field_of_a_record_is_left_out():
    for kind, keys in schema.RECORDS.values():
        assert not attrs.has(kind) or set(attrs.fields_dict(kind)) == set(keys.split())


def test_schema_changes_only_with_the_version():
    """Once a format is released, a change takes a new version and a migration, not a new fingerprint."""
    stated = {tag: keys for tag, (_, keys) in schema.RECORDS.items()} | schema.RUN
    text = json.dumps({name: sorted(keys.split()) for name, keys in stated.items()}, sort_keys=True)
    assert (file.VERSION, hashlib.sha256(text.encode()).hexdigest()[:12]) == (3, "98e51d1d622a")
