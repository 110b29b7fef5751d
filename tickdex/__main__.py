from tickdex.cli import main

main()
