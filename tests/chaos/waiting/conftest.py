import pytest

from codedinv.chaos.scenario.problems import Problem


@pytest.fixture
def without_stragglers(monkeypatch):
    """Jobs run with none, while their scenario still promises some."""
    submit = Problem.submit

    async def submit_with_none(problem, client, options):
        return await submit(problem, client, options | {"stragglers": 0})

    monkeypatch.setattr(Problem, "submit", submit_with_none)
