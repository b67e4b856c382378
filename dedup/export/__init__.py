"""Writing a corpus without its duplicates."""

from dedup.export.folder import MANIFEST, check_folder
from dedup.export.writing import export

__all__ = ["MANIFEST", "check_folder", "export"]
