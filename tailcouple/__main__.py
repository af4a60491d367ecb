from tailcouple.cli import main

main()
