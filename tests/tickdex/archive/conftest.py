from tests.support.archiving import empty_log, past  # noqa: F401
from tests.support.s3 import s3  # noqa: F401
