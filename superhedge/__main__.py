from superhedge._cli.main import main

main()
