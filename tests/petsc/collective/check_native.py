"""What ratprec assumes of PETSc's C library is checked, and a PETSc that differs gets a clear error."""

import pytest

from ratprec.petsc import _native


def test_the_reasons_for_a_failed_pc_are_looked_up():
    assert _native._failed_reason("NOERROR") == 0 < _native._failed_reason("SUBPC_ERROR")
    with pytest.raises(RuntimeError, match=r"this PETSc 3\.\d+.*has no value RENAMED"):
        _native._failed_reason("RENAMED")


def test_a_missing_function_is_named():
    with pytest.raises(RuntimeError, match="PCRenamed is not found"):
        _native._call("PCRenamed", 0)


def test_a_flag_that_is_misread_is_noticed(monkeypatch):
    monkeypatch.setattr(_native, "_reuse_flag", lambda pc: False)
    with pytest.raises(RuntimeError, match="does not return the flag"):
        _native._check_reuse_flag.__wrapped__()
