from timedmotif.cli.main import main

main()
