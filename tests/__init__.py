import pytest

pytest.register_assert_rewrite("tests.auditor", "tests.faults", "tests.support")
