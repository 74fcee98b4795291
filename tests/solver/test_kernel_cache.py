import importlib
import sys

from spamtree_engine import jit

CALLED = "from spamtree_engine.jit import inner\n@inner\ndef called():\n    return {}\n"
CALLER = """from spamtree_engine.jit import kernel
from cached_called import called
@kernel
def caller():
    return called()
"""


def test_the_cache_is_used_until_a_kernel_in_another_file_is_edited(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    monkeypatch.setattr(jit, "fingerprint", jit.fingerprint.__wrapped__)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def result_and_cache_hits():
        caller = importlib.import_module("cached_caller").caller
        result = caller()
        del sys.modules["cached_caller"], sys.modules["cached_called"]
        return result, sum(caller.stats.cache_hits.values())

    (tmp_path / "cached_called.py").write_text(CALLED.format(1))
    assert [result_and_cache_hits() for _ in range(2)] == [(1, 0), (1, 1)]
    (tmp_path / "cached_called.py").write_text(CALLED.format(20))
    assert result_and_cache_hits() == (20, 0)
