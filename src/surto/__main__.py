from surto.cli.main import main

main()
