"""Apache Spark in standalone mode, from the pyspark package."""

import operator
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import pyspark

HOME = Path(pyspark.__file__).parent
PARTITIONS = 24
# Workers come and go, so a JVM should start fast.
JVM = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData"
# Of a worker's memory, this many MiB are for its daemon, its Python and its executor's overhead.
OVERHEAD = 1024
SETTINGS = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "ERROR",
    "spark.executor.memory": "512m",
    "spark.executor.cores": "1",
    "spark.executor.extraJavaOptions": JVM,
    # Each task has a directory that no other sees, even on one machine.
    "spark.shuffle.readHostLocalDisk": "false",
    # To lose a worker is usual here. Spark computes its part again, and should not wait or give up.
    "spark.shuffle.io.maxRetries": "0",
    "spark.task.maxFailures": "20",
    "spark.stage.maxConsecutiveAttempts": "20",
    "spark.locality.wait": "0",
}


def daemon(name: str, *args: str) -> list[str]:
    os.environ.update(
        SPARK_HOME=str(HOME),
        SPARK_DAEMON_MEMORY="256m",
        SPARK_DAEMON_JAVA_OPTS=f"{JVM} -Dspark.master.rest.enabled=false"
        " -Dspark.deploy.maxExecutorRetries=-1 -Dspark.ui.killEnabled=false",
        PYSPARK_PYTHON=sys.executable,
    )
    main = f"org.apache.spark.deploy.{name.lower()}.{name}"
    return [str(HOME / "bin" / "spark-class"), main, "--webui-port", "0", *args]


def work(address: str, _name: str, cores: str, mib: str) -> None:
    if address.startswith("spark://127."):
        os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="127.0.0.1")
    os.environ["SPARK_LOCAL_DIRS"] = os.environ["TMPDIR"]
    size = ["--cores", cores, "--memory", f"{int(mib) - OVERHEAD}m"]
    command = daemon("Worker", *size, "--work-dir", os.path.abspath("work"), address)
    os.execv(command[0], command)


def await_port(master: subprocess.Popen[bytes], host: str, port: int) -> None:
    while master.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex((host, port)) == 0:
                return
        time.sleep(0.1)
    sys.exit("Spark's master did not start; see master.log below, and check for Java 25")


class Cluster:
    def __init__(self, host: str) -> None:
        os.environ.update(SPARK_LOCAL_IP=host, SPARK_LOCAL_HOSTNAME=host)
        with socket.create_server((host, 0)) as free:
            port = free.getsockname()[1]
        self.address = f"spark://{host}:{port}"
        self.jobs: dict[str, Callable[..., str]] = {"wordcount": self.wordcount, "sort": self.sort}
        command = daemon("Master", "--host", host, "--port", str(port))
        log = Path(__file__).with_name("master.log")
        with log.open("w") as out:
            self.master = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=out
            )
        try:
            await_port(self.master, host, port)
            settings = pyspark.SparkConf().setAll(list(SETTINGS.items()))
            self.spark = pyspark.SparkContext(self.address, "coppice", conf=settings)
        except BaseException:
            self.master.kill()
            print(log.read_text(), file=sys.stderr)
            raise

    def backlog(self) -> int:
        tracker = self.spark.statusTracker()
        jobs = filter(None, map(tracker.getJobInfo, tracker.getActiveJobsIds()))
        stages = filter(None, (tracker.getStageInfo(i) for job in jobs for i in job.stageIds))
        return sum(max(stage.numTasks - stage.numCompletedTasks, 0) for stage in stages)

    def workers(self) -> int:
        # The driver is listed as an executor too.
        return len(self.spark._jsc.sc().statusTracker().getExecutorInfos()) - 1

    def retire(self, name: str) -> None:
        """Nothing is handed over, since Spark computes again what it lacks."""

    def close(self) -> None:
        try:
            self.spark.stop()
        finally:
            self.master.kill()
            self.master.wait()

    def lines(self, path: str) -> pyspark.RDD[bytes]:
        # The driver reads the file, so the workers need no shared folder.
        return self.spark.parallelize(Path(path).read_bytes().splitlines(), PARTITIONS)

    def wordcount(self, source: str, target: str) -> str:
        """wordcount IN OUT"""
        words = self.lines(source).flatMap(re.compile(rb"[A-Za-z]+").findall)
        counts = words.map(lambda word: (word, 1)).reduceByKey(operator.add).collect()
        Path(target).write_bytes(b"".join(b"%s %d\n" % pair for pair in sorted(counts)))
        return f"{sum(n for _, n in counts)} words, {len(counts)} different ones"

    def sort(self, source: str, target: str) -> str:
        """sort IN OUT"""
        lines = self.lines(source).sortBy(lambda line: line).collect()
        Path(target).write_bytes(b"".join(line + b"\n" for line in lines))
        return f"{len(lines)} lines"
