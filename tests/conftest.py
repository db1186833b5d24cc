import os

# Tests never talk to another machine, nor to the user's own robots or another test process.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# While one worker compiles the kernels of a whole run, the next compiles others and not the same.
# The slow folders follow, so that no worker is left alone with them at the end.
FIRST = ["compatibility", "analysis", "dynamics", "kinematics", "reference", "report", "ros"]
WHOLE_RUNS = {"test_identification.py"}  # in those folders, but they wait for the same kernels


def pytest_collection_modifyitems(items):
    def rank(item):
        folder = item.path.parent.name
        if item.path.name in WHOLE_RUNS:
            return len(FIRST)
        return FIRST.index(folder) if folder in FIRST else len(FIRST) + (folder != "tests")

    items.sort(key=rank)
