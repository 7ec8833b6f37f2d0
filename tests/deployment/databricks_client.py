"""A script for databricks-connect 15.4, whose DataFrames give Arrow tables but cannot be made from them."""

import sys

import pandas
from pyspark.sql.connect.session import SparkSession

import timedmotif
from timedmotif.spark.session.launch import package_archive

SparkSession.builder.remote(sys.argv[1]).getOrCreate().addArtifact(package_archive(), pyfile=True)
for events in ("conf/samples/payments.csv", pandas.read_csv("conf/samples/payments.csv")):
    with timedmotif.TemporalGraph.from_events(events, src="payer", dst="payee", time="at", engine="spark") as graph:
        print(graph.count("MATCH (a)-[y]->(b)"))
