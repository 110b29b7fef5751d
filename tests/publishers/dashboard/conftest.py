from tests.support.browser import page
from tests.support.source import stage

__all__ = ["page", "stage"]
