import pytest

from tests.agents.job.processes import Job


@pytest.fixture(scope="session")
def start():
    """Start a job. Whatever still runs at the end is killed."""
    jobs = []

    def start(*arguments, **options):
        jobs.append(Job(*arguments, **options))
        return jobs[-1]

    yield start
    for job in jobs:
        job.close()
