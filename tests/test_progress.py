import logging

from kaldi_npb import progress


def test_the_time_left_leaves_out_work_that_will_not_recur(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress, "_one_off_seconds", 0.0)
    bar = progress.Progress(10)
    with progress.one_off():
        now[0] += 5
        with progress.one_off():
            now[0] += 15
    now[0] += 3
    with caplog.at_level(logging.INFO, progress.log.name):
        bar.advance(1, "aligning")
    assert caplog.messages == ["[ 10%, about 27 s left] aligning"]
