import io

import pytest
from rich.console import Console

from codedinv import ProgressEvent
from codedinv.reporting.phrases import duration
from codedinv.reporting.terminal.live import Board
from codedinv.reporting.terminal.plain import PlainDisplay
from codedinv.reporting.terminal.summary import summary


def drawn(*events, width=80, height=24):
    board, screen = Board(), io.StringIO()
    board.inbox.extend(ProgressEvent("job", *event) for event in events)
    Console(file=screen, width=width, height=height, color_system=None).print(board)
    return screen.getvalue()


def test_the_board_shows_each_workers_latest_state():
    screen = drawn(
        ("inverse", "w10", "computing", 0, 3),
        ("inverse", "w2", "lost", 0, 3),
        ("inverse", "w10", "used", 1, 3),
    )
    assert "1 of 3 replies" in screen
    assert screen.splitlines()[-1].split() == ["w2", "lost", "w10", "used"]


def test_a_new_round_starts_with_a_clean_board():
    screen = drawn(("Gram matrix", "w1", "used", 1, 1), ("product", "", "", 0, 4))
    assert "product" in screen and "0 of 4 replies" in screen and "w1" not in screen


@pytest.mark.parametrize(("width", "height"), [(80, 24), (40, 10), (200, 50)])
def test_many_workers_fit_the_screen(width, height):
    events = [("inverse", f"worker-{n}", "used" if n else "lost", n, 127) for n in range(128)]
    screen = drawn(*events, width=width, height=height)
    assert len(screen.splitlines()) < height
    assert "127 used" in screen and "1 lost" in screen


def test_names_are_neither_markup_nor_escape_codes():
    screen = drawn(("[/bold]\x1b[2J", "[red]:smile:\x1b[H", "computing", 0, 1))
    assert r"[/bold]\x1b[2J" in screen and r"[red]:smile:\x1b[H" in screen


def test_plain_lines_stay_few_however_many_tasks_there_are():
    log = io.StringIO()
    display = PlainDisplay(log)
    events = [("queued",), ("uploading",), ("encoding",), ("inverse", "", "", 0, 300)]
    events += [("inverse", "w1", "used", count, 300) for count in range(300)]
    events += [("inverse", "w\n2", "failed", 9, 300)] * 3 + [("decoding", "", "", 300, 300)]
    for event in events:
        display.event(ProgressEvent("job", *event))
    expected = ["uploading", "inverse: 300 replies needed", r"w\n2: task failed", "decoding"]
    assert log.getvalue().splitlines() == expected


def transfer(phase, done, total=7.2e9):
    return ProgressEvent("job", phase, bytes_done=done, bytes_total=total, bytes_per_second=4e8)


def test_the_board_shows_a_transfers_bytes_and_rate():
    board, screen = Board(), io.StringIO()
    board.inbox.append(transfer("uploading", 1.8e9))
    Console(file=screen, width=80, color_system=None).print(board)
    bar = f"  {'#' * 6}{'-' * 18}  1.8 GB of 7.2 GB at 400 MB/s, about 14 s left"
    assert screen.getvalue().splitlines()[1] == bar


def test_plain_lines_tell_of_a_large_transfer_now_and_then_and_at_its_end():
    log = io.StringIO()
    display = PlainDisplay(log)
    display.event(transfer("uploading", 500, total=500))
    for part in range(1, 73):
        display.event(transfer("downloading", part * 1e8))
    assert log.getvalue().splitlines() == [
        "downloading: 100 MB of 7.2 GB at 400 MB/s, about 18 s left",
        "downloading: 7.2 GB at 400 MB/s",
    ]


def test_the_summary_names_those_who_did_not_deliver(report, task):
    tasks = [task("w1"), task("w10", "late"), task("w2", "late"), task("w3", "lost")]
    assert summary(report(*tasks, task("\x1b[H", "rejected"))).splitlines() == [
        "inverse of a 2,000 x 2,000 matrix: done in 2 s on 5 workers",
        "  residual            3.0e-13",
        "  condition estimate  1.0e+04",
        "  digits to trust     11",
        "  late                w2, w10",
        "  lost                w3",
        r"  rejected            \x1b[H",
    ]


def test_the_summary_of_a_pseudoinverse_explains_its_rounds(report, task):
    late = [task(f"w{number}", "late") for number in range(20)]
    figures = {"rank": 7, "rounds": 3, "rounds_reason": "as requested", "rcond": 0, "digits": None}
    text = summary(report(*late, operation="pinv", shape=(90, 8), **figures))
    for words in ("7 of 8", "3 (as requested)", "unknown", "w7 and 12 more"):
        assert words in text


def test_durations_change_unit_where_rounding_would():
    words = [duration(seconds) for seconds in (0.0204, 0.9996, 12.34, 99.96, 3600)]
    assert words == ["20 ms", "1 s", "12.3 s", "1 min 40 s", "60 min 0 s"]


def test_both_displays_show_an_iterations_count_and_residual():
    event, log = ("solve", "w1", "computing", 0, 1, "", 1200, 3e-7), io.StringIO()
    PlainDisplay(log).event(ProgressEvent("job", *event))
    for shown in (log.getvalue(), drawn(event)):
        assert "w1: iteration 1,200, residual 3.0e-07" in shown


def test_the_summary_says_that_there_were_fewer_stragglers(report, task):
    words = "only 1 worker was available"
    assert words in summary(report(task("w"), shortfall=words))
    assert "stragglers" not in summary(report(task("w")))
