from pya4a.cli import main

main()
