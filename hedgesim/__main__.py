from hedgesim.cli import main

main()
