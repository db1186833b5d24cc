import os

# Tests never talk to another machine, nor to the user's own robots or another test process.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
