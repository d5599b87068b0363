"""Linear programs in MPS or LP format."""

from bundlekit.formats._linear.cards import in_either_format
from bundlekit.formats._linear.lp import is_lp, parse_lp
from bundlekit.formats._linear.model import ModelFile
from bundlekit.formats._linear.mps import parse_mps
from bundlekit.formats.text import Text


def parse_model(text: Text) -> ModelFile:
    return parse_lp(text) if is_lp(text) else in_either_format(lambda fixed: parse_mps(text, fixed))
