from mps.cli.main import main

main()
