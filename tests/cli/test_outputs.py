import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from codedinv import Report, api
from codedinv.client import session

from support.daemons import free_port

INVERSE = [[-3, 2], [2, -1]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "x.docx"], "unknown extension"),
        (["-o", "missing/x.csv"], "folder does not exist"),
        (["-o", ""], "cannot write"),
        (["--report", "job.pdf"], "must end in .html or .json"),
        (["--report", ""], "must end in .html or .json"),
        (["--report", "missing/job.html"], "folder does not exist"),
        (["-o", "same.json", "--report", "./same.json"], "is the result's file"),
        (["-o", "x.csv", "--report", "link.html"], "is the result's file"),
        (["--report", "a.csv"], "is an input"),
    ],
)
def test_a_bad_destination_is_found_before_the_job(job, monkeypatch, folder, flags, message):
    Path("link.html").symlink_to("x.csv")
    monkeypatch.setattr(api, "run", lambda *_: pytest.fail("the job started"))
    done = job("inv", "a.csv", *flags)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert sorted(path.name for path in folder.iterdir()) == ["a.csv", "link.html"]


def test_a_failed_job_keeps_the_old_result_and_reports_what_failed(job, folder):
    Path("a.csv").write_text("1,2\n2,4\n")
    Path("x.csv").write_text("old result")
    for name in ("job.html", "job.json"):
        done = job("inv", "a.csv", "-o", "x.csv", "--report", name)
        assert (done.status, Path("x.csv").read_text()) == (3, "old result")
    assert len(list(folder.iterdir())) == 4
    page, data = Path("job.html").read_text(), json.loads(Path("job.json").read_text())
    assert done.err.endswith(f"error: {data['error']}\n") and "singular" in data["error"]
    assert data["phases"] and data["tasks"] and not {"residual", "rcond"} & data.keys()
    assert Report.from_dict(data).error == data["error"]
    assert "failed after" in page and "singular" in page and "Timeline" in page
    assert "residual" not in page.lower()


def test_a_matrix_that_is_not_definite_is_a_plain_error(job):
    Path("a.csv").write_text("1,1.5\n1.5,1\n")
    done = job("inv", "a.csv", "-q", "--assume-a", "pos")
    assert done.status == 3 and "error: the matrix is not positive definite" in done.err


def test_a_job_that_never_reached_its_master_gets_a_report(command, cluster, monkeypatch):
    monkeypatch.setattr(session.Session.connect, "__defaults__", (0.2,))
    nowhere = ["--master", f"127.0.0.1:{free_port()}", "--key", cluster.key]
    assert command("inv", "a.csv", *nowhere, "--report", "job.html").status == 4
    page = Path("job.html").read_text()
    assert "unreachable" in page and "runs there" in page
    assert "may straggle" not in page and "Traffic" not in page


def test_a_failure_is_not_hidden_by_trouble_with_its_report(job, monkeypatch):
    Path("a.csv").write_text("1,2\n2,4\n")
    fill_disk_at(monkeypatch, 1)
    done = job("inv", "a.csv", "-q", "--report", "job.json")
    warning, error = done.err.splitlines()
    assert done.status == 3 and "singular" in error
    assert "warning: cannot write job.json: No space left" in warning


def fill_disk_at(monkeypatch, failing_call):
    calls = iter(range(1, 10))

    def fsync(_):
        if next(calls) == failing_call:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)


def test_the_result_outlives_a_report_that_cannot_be_written(job, monkeypatch):
    fill_disk_at(monkeypatch, 2)
    done = job("inv", "a.csv", "-o", "x.npy", "--report", "job.html")
    assert done.status == 2
    assert "the result is written, but not the report: cannot write job.html" in done.err
    assert_allclose(np.load("x.npy"), INVERSE)
    assert not Path("job.html").exists()


def test_the_report_outlives_a_result_that_cannot_be_written(job, monkeypatch):
    Path("x.csv").write_text("old")
    fill_disk_at(monkeypatch, 1)
    done = job("inv", "a.csv", "-o", "x.csv", "--report", "job.json")
    assert (done.status, Path("x.csv").read_text()) == (2, "old")
    assert "cannot write x.csv: No space left" in done.err
    assert "cannot write x.csv" in json.loads(Path("job.json").read_text())["error"]


def test_a_json_report_reads_back(job, rng):
    np.save("a.npy", rng.standard_normal((20, 20)))
    job("inv", "a.npy", "-o", "x.npy", "--stragglers", 2, "--report", "JOB.JSON")
    data = json.loads(Path("JOB.JSON").read_text(), parse_constant=pytest.fail)
    report = Report.from_dict(data)
    assert (data["format_version"], report.shape, report.stragglers) == (1, (20, 20), 2)
    assert data["used"] == report.used != []


def test_a_page_is_titled_with_the_command(job):
    Path("a.csv").rename("<a>.csv")
    assert job("inv", "<a>.csv", "--report", "job.html").status == 0
    assert "<h1>codedinv inv &lt;a&gt;.csv</h1>" in Path("job.html").read_text()


def test_progress_and_the_summary_go_to_standard_error(job):
    done = job("pinv", "a.csv")
    assert_allclose(np.loadtxt(done.out.splitlines(), delimiter=","), INVERSE)
    for words in ("reading a.csv", "uploading", "needed", "decoding", "digits to trust", "2 of 2"):
        assert words in done.err
    assert "\x1b" not in done.err


def test_quiet_leaves_only_warnings(job):
    assert job("inv", "a.csv", "--quiet").err == ""
    np.save("hilbert.npy", scipy.linalg.hilbert(10))
    done = job("inv", "hilbert.npy", "-q")
    (line,) = done.err.splitlines()
    assert done.status == 0
    assert line.startswith("codedinv: warning: the matrix is ill-conditioned")


@pytest.mark.parametrize("shape", [(0, 0), (3, 2)])
def test_a_job_that_needs_no_worker_still_gets_its_page(job, shape):
    np.save("zeros.npy", np.zeros(shape))
    assert job("pinv", "zeros.npy", "-o", "x.npy", "--report", "job.html").status == 0
    assert np.load("x.npy").shape == shape[::-1]
    assert "Rank" in Path("job.html").read_text()
