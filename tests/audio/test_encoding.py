"""Writing audio."""

import io

import numpy as np
import pytest

from splice_lhotse.audio.encoding import write_audio


def test_an_interrupt_before_the_header_is_not_hidden(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("wave.Wave_write.setframerate", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_audio(io.BytesIO(), [np.zeros(8)], 8000, tmp_path)
