"""The run file: its tables as immutable objects, and how it is read."""

from tomo._config.load import ConfigLike, load_config, reading_as, saved_config
from tomo._config.model import Config

__all__ = ["Config", "ConfigLike", "load_config", "reading_as", "saved_config"]
