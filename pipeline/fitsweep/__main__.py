from fitsweep.cli import main

main()
