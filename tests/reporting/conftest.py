import pytest

from codedinv.report import Report, TaskReport


@pytest.fixture
def task():
    def build(worker, outcome="used", blocks=(0,), **changes):
        fields = {"round": 1, "row": 0, "assigned": 0.0, "started": 0.25, "computed": 0.5}
        fields |= {"ended": 1.0, "detail": ""} | changes
        return TaskReport(worker=worker, outcome=outcome, blocks=list(blocks), **fields)

    return build


@pytest.fixture
def report():
    def build(*tasks, **changes):
        fields = {"operation": "inv", "shape": (2000, 2000), "workers": len(tasks), "seconds": 2.0}
        fields |= {"residual": 3e-13, "rcond": 1e-4, "digits": 11.2, "rounds": 1}
        fields |= {"phases": [("uploading", 0.0), ("inverse", 0.1), ("decoding", 1.0)]} | changes
        return Report(solver="auto", code="brs", combine="before", tasks=list(tasks), **fields)

    return build
