from tiledforest.cli import main

main()
