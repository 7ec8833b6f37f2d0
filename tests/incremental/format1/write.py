"""Writes checkpoints.tar.xz with the release that stored format 1. Run it in an empty folder:

git archive fc552af lib | tar x -C OLD && PYTHONPATH=OLD/lib python write.py

Beside each checkpoint the archive holds its inputs, and a JSON file of what that release read from it.
"""

import json
import tarfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import timedmotif as tm

HERE = "/proc/self/cwd"  # a checkpoint stores its sources' absolute paths, and this one is the same on any Linux
EVENTS, TRANSFERS = "src,dst,time", "src,dst,time,amount"
TURNS = "MATCH (a)-[y1]->(b)-[y2]->(a) WHERE a.id < b.id WHEN alternate(y1, y2) or count(y1) >= 3"

# For each checkpoint: its query, its settings, its source, and the files that are written before each run.
CASES = {
    "on-demand": (
        TURNS,
        {},
        {"events": "log"},
        [
            {"log/1.csv": f"{EVENTS} 1,2,1 2,1,2 3,4,2 4,3,3 5,6,1 6,5,2 5,6,3 9,9,4", "log/2.csv": f"{EVENTS} 5,6,40"},
            {
                "log/1.csv": f"{EVENTS} 1,2,1 2,1,2 3,4,2 4,3,3 5,6,1 6,5,2 5,6,3",
                "log/3.csv": f"{EVENTS} 1,2,41 4,3,43",
            },
        ],
    ),
    "partial-match": (
        "MATCH (c:customer)-[o:order]->(s); OPTIONAL (c)-[p:pay]->(s) WHEN unanswered(o, p, gap > 10) RETURN c, o",
        {"algorithm": "partial-match"},
        {"graph": "shop"},
        [
            {
                "shop/node.csv": "vid,label ann,customer bob,customer cy,customer shop,shop",
                "shop/edge.csv": "eid,src,dst,label o1,ann,shop,order o2,bob,shop,order p2,bob,shop,pay",
                "shop/active.csv": "eid,time o1,1 o2,2.5 p2,20",
            },
            {"shop/edge.csv": "eid,src,dst,label o3,cy,shop,order", "shop/active.csv": "eid,time o3,25"},
        ],
    ),
    "killed": (  # after its last commit, before `matches` had that run's changes
        "MATCH (a)-[x]->(b)-[y]->(c) WHEN sequence(x, y, gap <= 1h) RETURN a, c, x.amount + y.amount AS `in all`",
        {"edge_per_event": True},
        {"events": "bank"},
        [
            {
                "bank/1.csv": f"{TRANSFERS} a,b,2024-05-01T09:00:00Z,1 a,b,2024-05-01T09:00:00Z,1 "
                "b,c,2024-05-01T09:30:00Z,2"
            },
            {"bank/2.csv": f"{TRANSFERS} c,d,2024-05-01T10:00:00Z,0.5"},
        ],
    ),
    "baseline": (  # with a late row that waits for a repair
        "MATCH (a)-[y]-(b) WHEN count(y) = 2",
        {"algorithm": "baseline", "late": "ignore", "undirected": True},
        {"events": "calls"},
        [
            {"calls/1.csv": f"{EVENTS} a,b,2024-01-01 b,a,2024-01-03 c,a,2024-01-03"},
            {"calls/2.csv": f"{EVENTS} a,b,2024-01-02 a,c,2024-01-04"},
        ],
    ),
}


def plain(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def main():
    confs = {"spark.sql.shuffle.partitions": "1", "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1"}
    spark = tm.get_session(master="local[2]", confs=confs | {"spark.sql.codegen.wholeStage": "false"})
    for name, (query, settings, source, runs) in CASES.items():
        checkpoint = tm.Checkpoint(name, query, session=spark, **settings)
        inputs = {flag: f"{HERE}/{folder}" for flag, folder in source.items()}
        for files in runs:
            for path, lines in files.items():
                Path(path).parent.mkdir(exist_ok=True)
                Path(path).write_text("\n".join(lines.split()) + "\n")
            if name == "killed" and files is runs[-1]:
                killed = mock.patch("timedmotif.incremental.answer.roll_forward", side_effect=KeyboardInterrupt)
                with killed, suppress(KeyboardInterrupt):
                    checkpoint.update(**inputs)
            else:
                checkpoint.update(**inputs)
        read = {table: getattr(checkpoint, table)().toArrow().to_pylist() for table in ("runs", "changes", "matches")}
        case = {"query": query, "settings": settings, "inputs": inputs}
        Path(f"{name}.json").write_text(json.dumps(case | read, default=str))
    names = sorted(Path().iterdir())
    with tarfile.open("checkpoints.tar.xz", "w:xz") as archive:
        for path in names:
            archive.add(path, filter=plain)


if __name__ == "__main__":
    main()
