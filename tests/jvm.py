# On tiny inputs the optimising compiler takes a whole core, and its code comes too late to be used.
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=400m"
