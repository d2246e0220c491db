import gc

import pytest

from jaxswarm.support import garbage


def test_collections_resume_after_the_outermost_pause_even_on_an_error():
    with pytest.raises(ZeroDivisionError), garbage.uncollected():
        with garbage.uncollected():
            assert not gc.isenabled()
        assert not gc.isenabled()
        raise ZeroDivisionError
    assert gc.isenabled()


def test_a_collector_that_the_user_turned_off_stays_off():
    gc.disable()
    try:
        with garbage.uncollected():
            pass
        assert not gc.isenabled()
    finally:
        gc.enable()
