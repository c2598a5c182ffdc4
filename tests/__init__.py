import gc

import pytest

pytest.register_assert_rewrite("tests.support")
gc.set_threshold(100_000)  # before the imports, which leave next to no garbage
